//! Symbolic values for kernels: a lane of bytes, and a table of what each byte stands for.
//! An operator is applied to the table, at compile time, by the runtime's own code.

use pellucid_runtime::image::Literal;
use pellucid_runtime::kernel::{Kernel, Lane, LaneId};
use pellucid_runtime::value::Value;

use crate::arena::Map;

/// More passes than this would be slower than the native loop.
const MOST_LANES: usize = 40;

#[derive(Clone)]
pub struct Symbolic {
    /// A constant has no lane, and one value.
    pub lane: Option<LaneId>,
    pub values: Vec<Value>,
}

impl Symbolic {
    pub fn constant(value: Value) -> Symbolic {
        Symbolic {
            lane: None,
            values: vec![value],
        }
    }

    pub fn all(&self, holds: impl Fn(&Value) -> bool) -> bool {
        self.values.iter().all(holds)
    }
}

/// Whether a value may stand in a table. The bound keeps tabulating cheap.
pub fn is_small(value: &Value) -> bool {
    !value.is_table()
        && !value.is_list()
        && value.as_big().is_none()
        && value.as_vector().is_none()
        && value.as_string().is_none_or(|text| text.len() <= 64)
}

pub fn byte_of(value: &Value) -> Option<u8> {
    match value.as_string()? {
        [byte] => Some(*byte),
        _ => None,
    }
}

/// What tells values apart. All errors are alike, since a kernel stops short of any.
pub fn identity(values: &[Value]) -> Vec<Option<Literal>> {
    values.iter().map(Literal::of).collect()
}

/// Several symbolic values as functions of one lane: a row of their values for each byte.
pub struct Joint {
    pub lane: Option<LaneId>,
    pub rows: Vec<Vec<Value>>,
}

#[derive(Default)]
pub struct Lanes {
    pub kernel: Kernel,
    numbers: Map<Lane, LaneId>,
}

impl Lanes {
    pub fn add(&mut self, lane: Lane) -> Option<LaneId> {
        let lanes = &mut self.kernel.lanes;
        let id = *self.numbers.entry(lane).or_insert_with_key(|lane| {
            lanes.push(lane.clone());
            lanes.len() - 1
        });
        (id < MOST_LANES).then_some(id)
    }

    pub fn state(&mut self) -> usize {
        self.kernel.states += 1;
        self.kernel.states - 1
    }

    fn mapped(&mut self, lane: Option<LaneId>, bytes: Vec<u8>) -> Option<LaneId> {
        match lane {
            Some(lane) if bytes.iter().copied().eq((0..=u8::MAX).take(bytes.len())) => Some(lane),
            Some(lane) => self.add(Lane::Map(lane, bytes)),
            None => {
                let any = self.add(Lane::Input(0))?;
                self.add(Lane::Map(any, vec![bytes[0]; 256]))
            }
        }
    }

    /// A lane that holds `byte` of each value.
    pub fn encode(&mut self, symbolic: &Symbolic, byte: impl Fn(&Value) -> u8) -> Option<LaneId> {
        self.mapped(symbolic.lane, symbolic.values.iter().map(byte).collect())
    }

    /// The same, on a lane that has one byte for each distinct row.
    pub fn narrowed(&mut self, joint: Joint) -> Option<Joint> {
        let (mut classes, mut rows, mut bytes) = (Map::default(), Vec::new(), Vec::new());
        // The last byte's class is numbered 0, which makes it the background of the map.
        for row in joint.rows.into_iter().rev() {
            bytes.push(*classes.entry(identity(&row)).or_insert_with(|| {
                rows.push(row);
                (rows.len() - 1) as u8
            }));
        }
        bytes.reverse();
        Some(Joint {
            lane: if rows.len() == 1 {
                None
            } else {
                Some(self.mapped(joint.lane, bytes)?)
            },
            rows,
        })
    }

    pub fn join(&mut self, parts: &[Symbolic]) -> Option<Joint> {
        let mut lanes: Vec<LaneId> = parts.iter().filter_map(|part| part.lane).collect();
        lanes.sort();
        lanes.dedup();
        // A part that is on another lane is left empty in these rows.
        let on = |lane: Option<LaneId>| {
            let size = parts
                .iter()
                .find(|part| part.lane == lane)
                .map_or(1, |part| part.values.len());
            let entry = |part: &Symbolic, byte: usize| match part.lane {
                None => part.values[0].clone(),
                own if own == lane => part.values[byte].clone(),
                _ => Value::EMPTY,
            };
            Joint {
                lane,
                rows: (0..size)
                    .map(|byte| parts.iter().map(|part| entry(part, byte)).collect())
                    .collect(),
            }
        };
        let distinct = |joint: &Joint| {
            joint
                .rows
                .iter()
                .map(|row| identity(row))
                .collect::<crate::arena::Set<_>>()
                .len()
        };
        let joints: Vec<Joint> = lanes.into_iter().map(Some).map(on).collect();
        if joints
            .iter()
            .map(distinct)
            .try_fold(1usize, |product, size| product.checked_mul(size))?
            > 255
            && joints.len() > 1
        {
            return None;
        }
        let mut joints = joints.into_iter();
        let first = joints.next().unwrap_or_else(|| on(None));
        joints.try_fold(first, |high, low| {
            let (high, low) = (self.narrowed(high)?, self.narrowed(low)?);
            let lane = match (high.lane, low.lane) {
                (Some(high), Some(lane)) => Some(self.add(Lane::Pair {
                    high,
                    width: low.rows.len() as u8,
                    low: lane,
                })?),
                (high, low) => high.or(low),
            };
            let either =
                |(a, b): (&Value, &Value)| if a.is_present() { a.clone() } else { b.clone() };
            let both = |a: &Vec<Value>| {
                low.rows
                    .iter()
                    .map(|b| a.iter().zip(b).map(either).collect())
                    .collect::<Vec<_>>()
            };
            Some(Joint {
                lane,
                rows: high.rows.iter().flat_map(both).collect(),
            })
        })
    }

    /// `function` of the parts, if they have few enough values together.
    pub fn combine(
        &mut self,
        parts: &[Symbolic],
        function: impl Fn(&mut [Value]) -> Option<Value>,
    ) -> Option<Symbolic> {
        let Joint { lane, mut rows } = self.join(parts)?;
        let values: Vec<Value> = rows
            .iter_mut()
            .map(|row| function(row))
            .collect::<Option<_>>()?;
        values
            .iter()
            .all(is_small)
            .then_some(Symbolic { lane, values })
    }

    /// `yes` where the test is true and `no` elsewhere, if the two have few enough distinct values,
    /// and not only single bytes.
    pub fn either(&mut self, test: &Symbolic, yes: &Symbolic, no: &Symbolic) -> Option<Symbolic> {
        let (mut codes, mut values) = (Map::default(), Vec::new());
        for value in yes.values.iter().chain(&no.values) {
            codes.entry(Literal::of(value)).or_insert_with(|| {
                values.push(value.clone());
                values.len() - 1
            });
        }
        if values.len() > 256 || values.iter().all(|value| byte_of(value).is_some()) {
            return None;
        }
        let code = |value: &Value| codes[&Literal::of(value)] as u8;
        let chosen = Lane::Select {
            condition: self.encode(test, |value| u8::from(value.as_bool() == Some(true)))?,
            yes: self.encode(yes, code)?,
            no: self.encode(no, code)?,
        };
        let lane = Some(self.add(chosen)?);
        Some(Symbolic { lane, values })
    }

    /// The lane of the bytes themselves, if every value is a string of one.
    pub fn bytes(&mut self, symbolic: &Symbolic) -> Option<LaneId> {
        symbolic
            .all(|value| byte_of(value).is_some())
            .then(|| self.encode(symbolic, |value| byte_of(value).unwrap_or(0)))?
    }

    /// Makes the kernel stop wherever the value is not `covered`.
    pub fn stop_unless(
        &mut self,
        symbolic: &Symbolic,
        covered: impl Fn(&Value) -> bool,
    ) -> Option<()> {
        if !symbolic.all(&covered) {
            symbolic.values.iter().find(|value| covered(value))?;
            let stop = self.encode(symbolic, |value| u8::from(!covered(value)))?;
            self.kernel.stops.push(stop);
        }
        Some(())
    }
}
