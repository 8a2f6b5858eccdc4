//! The races as an SVG chart: a row of dots for each program, on a logarithmic scale.

use crate::races::Race;

const LEFT: f64 = 100.0;
const ROW: f64 = 18.0;
const TOP: f64 = 50.0;
/// The width of a factor of two, and the powers of two that the scale spans.
const OCTAVE: f64 = 54.0;
const POWERS: std::ops::RangeInclusive<i32> = -5..=7;
const SERIES: [(&str, &str); 4] = [
    ("lucid", "#0072b2"),
    ("frawk", "#009e73"),
    ("mawk", "#d55e00"),
    ("tool", "#999999"),
];

fn across(ratio: f64) -> f64 {
    LEFT + OCTAVE * (ratio.log2() - f64::from(*POWERS.start()))
}

fn label(x: f64, y: f64, anchor: &str, text: &str) -> String {
    format!("<text x='{x:.0}' y='{y:.0}' text-anchor='{anchor}'>{text}</text>\n")
}

fn dot(x: f64, y: f64, colour: &str) -> String {
    format!("<circle cx='{x:.0}' cy='{y:.0}' r='5' fill='{colour}'/>\n")
}

fn line([x1, y1, x2, y2]: [f64; 4], colour: &str) -> String {
    format!("<path d='M{x1:.0} {y1:.0}L{x2:.0} {y2:.0}' stroke='{colour}'/>\n")
}

pub fn draw(races: &[Race]) -> String {
    let (right, bottom) = (
        across(2f64.powi(*POWERS.end())),
        TOP + ROW * races.len() as f64,
    );
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{}' height='{}' font-family='sans-serif' \
         font-size='12'>\n<rect width='100%' height='100%' fill='white'/>\n",
        right + 30.0,
        bottom + 45.0
    );
    let has_run = |series: &(&str, _)| races.iter().any(|race| race.ratio(series.0).is_some());
    for (position, (name, colour)) in (0..).zip(SERIES.into_iter().filter(has_run)) {
        let x = LEFT + 90.0 * f64::from(position);
        svg += &(dot(x, 18.0, colour) + &label(x + 10.0, 22.0, "start", name));
    }
    for ratio in POWERS.map(|power| 2f64.powi(power)) {
        let (x, colour) = (across(ratio), if ratio == 1.0 { "black" } else { "#ddd" });
        svg += &line([x, TOP - 12.0, x, bottom], colour);
        svg += &label(x, bottom + 14.0, "middle", &ratio.to_string());
    }
    let caption = "time over that of hand-written C (less is faster)";
    svg += &label(LEFT.midpoint(right), bottom + 34.0, "middle", caption);
    let mut rows: Vec<&Race> = races.iter().collect();
    let ours = |race: &Race| race.ratio("lucid").unwrap_or_default();
    rows.sort_by(|a, b| ours(a).total_cmp(&ours(b)));
    for (position, race) in (0..).zip(rows) {
        let y = TOP + ROW * f64::from(position);
        svg +=
            &(line([LEFT, y, right, y], "#eee") + &label(LEFT - 14.0, y + 4.0, "end", &race.name));
        for (name, colour) in SERIES.into_iter().rev() {
            svg.extend(race.ratio(name).map(|ratio| dot(across(ratio), y, colour)));
        }
    }
    svg + "</svg>\n"
}
