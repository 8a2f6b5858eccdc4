//! Chooses the writer of a record format. The writers are reached only through the pointers here,
//! so other programs do not carry them.

use crate::formats::write::{
    Aligned, Bars, Escaping, JsonLines, Options, Separated, Union, Writer,
};
use crate::image::{Image, InputMode, Style};
use crate::linked::Linked;
use crate::ops::data::rendering::Renderer;
use crate::settings::Settings;

/// How many rows `--out table` looks at before it writes any.
const HELD_ROWS: usize = 10_000;

type NewWriter = fn(&Settings) -> Box<dyn Writer>;

static NEW_WRITER: Linked<NewWriter> = Linked::new();
static NEW_ALIGNED: Linked<NewWriter> = Linked::new();

fn separated_or_json(settings: &Settings) -> Box<dyn Writer> {
    // `-F` names the separator of the input's format, and so of the output if that is the same.
    let separator = |format: InputMode, usual: u8| {
        let given = settings
            .separator
            .as_ref()
            .filter(|_| settings.input == Some(format));
        given.map_or(usual, |given| given[0])
    };
    let (escaping, separator) = match settings.output {
        Some(Style::Json) => return Box::new(JsonLines::default()),
        Some(Style::Tsv) => (Escaping::Tsv, separator(InputMode::Tsv, b'\t')),
        Some(Style::Sheet) => (Escaping::Sheet, separator(InputMode::Csv, b',')),
        _ => (Escaping::Csv, separator(InputMode::Csv, b',')),
    };
    let options = Options {
        escaping,
        separator,
        null_is_empty: settings.missing.is_some(),
        decimal_comma: settings.decimal_comma,
    };
    united(Separated::new(options), settings)
}

fn united(writer: impl Writer + 'static, settings: &Settings) -> Box<dyn Writer> {
    match settings.union {
        true => Box::new(Union::new(Box::new(writer))),
        false => Box::new(writer),
    }
}

pub fn install() {
    NEW_WRITER.install(separated_or_json);
}

pub fn install_aligned() {
    NEW_ALIGNED.install(|settings| {
        let held = if settings.unbuffered { 0 } else { HELD_ROWS };
        match settings.output {
            Some(Style::Bars) => Box::new(Bars::for_terminal()),
            _ => united(Aligned::new(held), settings),
        }
    });
}

/// The writer of the output's format, if that is one for records.
pub fn writer(settings: &Settings) -> Option<Box<dyn Writer>> {
    let new = match settings.output.filter(|style| style.is_records())? {
        style if let Some(format) = style.columnar() => {
            return Some(super::columnar::writer(format).get()(settings, None));
        }
        Style::Table | Style::Bars => NEW_ALIGNED.get(),
        _ => NEW_WRITER.get(),
    };
    Some(new(settings))
}

/// What gives a list the text that the output would, if that does not depend on the other rows.
pub fn renderer(image: &Image, settings: &Settings) -> Option<Renderer> {
    // A state must not depend on the format of the run that writes it.
    (image.usage.renders && !settings.partial && !settings.merge).then_some(())?;
    match settings.output? {
        Style::Lines => Some(Renderer::Lines),
        Style::Csv | Style::Tsv if !settings.union => writer(settings).map(Renderer::Records),
        _ => None,
    }
}
