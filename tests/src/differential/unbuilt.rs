//! Hazards for the passes that never build a value: entries changed in place, lists taken apart in
//! the step that makes them, text written straight to the output, and calls with no frame. Their
//! operands come from the input, so now and then they are reals, big integers, slices or faults.

use super::forms::Sort::{self, List, Number, Text};
use super::hazards::definitions;
use super::programs::{Scope, Writer};
use super::term::Term;

type Shape = fn(&mut Writer, &str) -> (Vec<String>, Sort);

const SHAPES: &[Shape] = &[
    updated_entry,
    parted_list,
    joined_text,
    compared_text,
    measured_whole,
    counted_keys,
    shared_selection,
    walked_list,
    cut_number,
    bits,
    deep_call,
];

pub fn unbuilt_value(writer: &mut Writer, scope: &Scope, name: &str) -> (Term, Sort) {
    let (mut forms, sort) = writer.pick(SHAPES)(writer, name);
    let operand = writer.pick(&[
        "NUM",
        "NUM",
        "$n",
        "if RARE then 9223372036854775807 else NUM fi",
        "if RARE then 0.5 else NUM fi",
        "if index mod 97 eq 11 then error else NUM fi",
    ]);
    forms.push(format!("@a = {operand};"));
    let forms: Vec<&str> = forms.iter().map(String::as_str).collect();
    (definitions(writer, scope, name, &forms), sort)
}

fn updated_entry(writer: &mut Writer, name: &str) -> (Vec<String>, Sort) {
    let key = writer.pick(&[
        "index mod 23",
        "text(index * 7 mod 12)",
        "NUM",
        "slice(text(IN), 1, 2)",
    ]);
    let (start, entry) = writer.pick(&[
        ("0", "@o + 1"),
        ("0", "@o + @a"),
        ("@a", "max(@o, @a)"),
        ("[% @a, 0 %]", "[% hd @o + @a, hd tl @o + 1 %]"),
        ("[% 0, IN %]", "[% hd @o + @a, hd tl @o %]"),
        ("[0 0]", "if RARE then @o else [% hd tl @o, @a %] fi"),
    ]);
    let shown = writer.pick(&[
        "entries(@t) asa iseod IN",
        "[% @o %]",
        "[% 0 fby @o %]",
        "[% get(table(nil) fby @t, @k, 0), get(@t upon RARE, @k, 0) %]",
        "if RARE then entries(@t) else nil fi",
    ]);
    let forms = vec![
        format!("@k = {key}; @o = get(@t, @k, {start});"),
        format!("@t = table(nil) fby put(@t, @k, {entry});"),
        format!("{name} = {shown};"),
    ];
    (forms, List)
}

fn parted_list(writer: &mut Writer, name: &str) -> (Vec<String>, Sort) {
    let list = writer.pick(&[
        "[% @a, @a * 4611686018427387904, $n %]",
        "[% @a + 1, 12 div NUM, IN %]",
        "@a :: [% @a * @a, 3 %]",
        "if RARE then [% @a %] else [% 1, @a, 2 %] fi",
    ]);
    let parts = writer.pick(&[
        "hd @l * 9223372036854775807 + hd tl @l",
        "nth(@l, 2) - hd @l",
        "nth(@l, index mod 5)",
        "length tl @l + hd @l",
        "if RARE then length (@l <> @l) else second(@l) + 1 fi",
        "hd @l + hd (@l fby @l)",
    ]);
    (
        vec![format!("@l = {list};"), format!("{name} = {parts};")],
        Number,
    )
}

fn joined_text(writer: &mut Writer, name: &str) -> (Vec<String>, Sort) {
    const PIECES: &[&str] = &[
        "text(@a)",
        "text(IN)",
        "padleft(@a, 5)",
        "padright(IN, 5)",
        "fixed(@a, 2)",
        "format('%-4d|%5s%%', [% index - 9, IN %])",
        "format('%7.2f %f', [% +@a, @a / 3 %])",
        "format('<%.0f>', -@a)",
        "' '",
        "''",
        "$s",
    ];
    let pieces: Vec<&str> = (0..writer.rng.usize(2..6))
        .map(|_| writer.pick(PIECES))
        .collect();
    let chain = pieces.join(" ^ ");
    let state = format!("@s = '' fby if index mod 6 eq 5 then '' else @s ^ {chain} fi;");
    let forms = match writer.rng.u8(..5) {
        4 => vec![
            format!("@p = {chain}; @s = if index mod 4 eq 0 then @p else ('' fby @s) ^ @p fi;"),
            format!("{name} = @s;"),
        ],
        0 | 1 => vec![format!("{name} = {chain};")],
        2 => vec![state, format!("{name} = @s;")],
        _ => vec![state, format!("{name} = ('' fby @s) ^ '|' ^ next @s;")],
    };
    (forms, Text)
}

/// A sorted list that is only picked from, or a replacement that is only measured.
fn measured_whole(writer: &mut Writer, name: &str) -> (Vec<String>, Sort) {
    let form = writer.pick(&[
        "nth(sort(windows(5, @a)), 3)",
        "nth(sort(windows(3, @a)), index mod 5)",
        "nth(sort(windows(20, @a)), 1 + index mod 20)",
        "length replace(text(IN) ^ text(@a), '[1a-c]', '')",
        "length replace(text(@a), '[0-4]+', $s)",
        "length replace(text(IN), 'a', 'bb')",
    ]);
    (vec![format!("{name} = {form};")], Number)
}

/// A table of counts, which a kernel keeps if the input is bytes.
fn counted_keys(writer: &mut Writer, name: &str) -> (Vec<String>, Sort) {
    let key = writer.pick(&["IN", "NUM", "NUM > 3", "12 div NUM", "[% NUM, 0 fby NUM %]"]);
    let start = writer.pick(&["0", "0", "0.5", "9223372036854775800"]);
    let amount = writer.pick(&["1", "1", "NUM", "NUM - 5", "@a"]);
    let forms = vec![
        format!("@k = {key}; @t = table(nil) fby put(@t, @k, get(@t, @k, {start}) + {amount});"),
        format!("{name} = entries(@t asa iseod IN);"),
    ];
    (forms, List)
}

/// Two streams that one test selects from, where the test has a clock of its own.
fn shared_selection(writer: &mut Writer, name: &str) -> (Vec<String>, Sort) {
    let items = writer.pick(&[
        "scatter(if RARE then nil else [% @a, NUM, 0 %] fi)",
        "@a wvr iseod IN or index mod 3 ne 1",
        "@a upon index mod 3 ne 0",
    ]);
    let other = writer.pick(&["0 fby @i", "12 div @i", "index", "next @i", "0 fby @u"]);
    let shown = writer.pick(&["@v", "next @v", "if RARE then @v else 0 fi", "@v upon RARE"]);
    let forms = vec![
        format!("@i = {items}; @p = iseod @i or iserror @i or @i ne 0 or index mod 8 eq 0;"),
        format!("@u = @i wvr @p; @v = ({other}) wvr @p;"),
        format!("{name} = [% @u, {shown} %];"),
    ];
    (forms, List)
}

/// A list of fields, or a gathered one, that gives an item at each time.
fn walked_list(writer: &mut Writer, name: &str) -> (Vec<String>, Sort) {
    let text = writer.pick(&[
        "text(IN)",
        "text(IN) ^ ' ' ^ text(@a)",
        "padleft(@a, index mod 23) ^ '\\t' ^ padright(IN, index * 7 mod 300) ^ repeat('z', index mod 19)",
    ]);
    let items = writer.pick(&[
        "scatter(fields(@s))",
        "scatter(if RARE then [% @a %] else fields(@s) fi)",
        "scatter(if RARE then @a else tl fields(@s) fi)",
        "hd (nil fby tl fields(@s))",
        "scatter(split(@s, ' '))",
        "scatter(if RARE then fields(@s) else split(@s, 'a') fi)",
        "scatter(windows(2, @a))",
        "elements(fields(first @s))",
        "elements(sort(gather(take(40, @s))))",
        "elements(gather(@a))",
    ]);
    (
        vec![format!("@s = {text};"), format!("{name} = [% {items} %];")],
        List,
    )
}

/// Fields of the input, and parts of it read as numbers.
fn cut_number(writer: &mut Writer, name: &str) -> (Vec<String>, Sort) {
    let [first, second] = [(); 2].map(|()| writer.pick(&[1, 1, 2, 3, 7, 16, 17]));
    let by = writer.pick(&["", "", ", ','", ", ' '", ", 'a'", ", 'b'"]);
    let form = format!(
        "{name} = [% field(IN, {first}{by}), @f, if iserror mknumber @f then 0 else mknumber @f fi %];"
    );
    (vec![format!("@f = field(IN, {second}{by});"), form], List)
}

/// The lengths lie around those of words and vectors.
fn compared_text(writer: &mut Writer, name: &str) -> (Vec<String>, Sort) {
    let length = writer.pick(&[0, 1, 2, 3, 4, 7, 8, 9, 15, 16, 17, 32, 33]);
    let constant = &"abcdefghijklmnopqrstuvwxyz0123456789"[..length];
    let text = writer.pick(&[
        format!("slice('{constant}?', 1, index mod 37) ^ if RARE then text(IN) else '' fi"),
        format!("translate('{constant}', chr(97 + index mod 29), '_')"),
        format!("if RARE then IN else slice(text(IN), 1, index mod 2) ^ '{constant}' fi"),
    ]);
    let tests =
        format!("@s eq '{constant}', startswith(@s, '{constant}'), endswith(@s, '{constant}')");
    (
        vec![format!("@s = {text};"), format!("{name} = [% {tests} %];")],
        List,
    )
}

fn bits(writer: &mut Writer, name: &str) -> (Vec<String>, Sort) {
    let form = writer.pick(&[
        "bitand(@a, index - 7)",
        "bitor(-@a, 4611686018427387904)",
        "bitxor(@a, 0 fby @a)",
        "shiftleft(@a, index * 5 mod 70)",
        "shiftleft(@a, 61)",
        "shiftright(-@a, index * 7 mod 70 - 1)",
        "floor(@a * 1.5e18) + floor(-@a / 4)",
    ]);
    (vec![format!("{name} = {form};")], Number)
}

/// A recursion that is no tail call, and that overflows or meets a real on its way down or up.
fn deep_call(writer: &mut Writer, name: &str) -> (Vec<String>, Sort) {
    let body = writer.pick(&[
        "k * @f(k - 1, v)",
        "@f(k - 1, v * 1000) - v",
        "1 + @f(k - 1, if k eq 3 then v / 2 else v fi)",
        "@f(k - 1, v) + @f(k div 8, v + 1)",
        "12 div (k - 17) + @f(k - 1, v)",
    ]);
    let forms = vec![
        format!("@f(k, v) = if k <= 0 then v else {body} fi;"),
        format!("{name} = @f(index * 3 mod 26, @a);"),
    ];
    (forms, Number)
}
