//! What the compiler says, as snapshots that show each source beside its messages.

use pellucid_tests::Sandbox;

fn said(arguments: &[&str], source: &str) -> String {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    sandbox.write("main.lu", source);
    sandbox.write("again.lu", "include \"again.lu\";\n");
    let outcome = sandbox.lucid(&[arguments, &["main.lu"]].concat());
    format!(
        "{source}\n----- lucid {}: status {}\n{}{}",
        arguments.join(" "),
        outcome.status.unwrap(),
        outcome.errors,
        outcome.text()
    )
}

macro_rules! snapshots {
    ($arguments:expr; $($name:ident: $source:expr,)*) => {
        $(#[test]
        fn $name() {
            insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
                insta::assert_snapshot!(said(&$arguments, $source));
            });
        })*
    };
}

snapshots! { ["check"];
    missing_semicolon: "a where\n  a = b +\n    1\n  b = 2;\nend",
    missing_last_semicolon: "a where a = 1 end",
    missing_fi: "a where\n  a = if x then 1\n      else 2;\nend",
    missing_else: "if x then 1 fi",
    missing_end: "a\nwhere\n  a = case x of\n    1 : 2;\n    default : 3;\n  end;\n",
    missing_bracket: "(x + f(y) * 2",
    missing_operand: "x + ",
    missing_default: "cond x : 1; end",
    empty_program: "// nothing",
    single_equals: "if x = 1 then 2 else 3 fi",
    foreign_operators: "x == 1 && y != 2",
    two_words: "x eq \"two words\"",
    open_string: "x ^ 'abc\n",
    open_list: "[a b\n",
    reserved_name: "1 where first = 3; end",
    reserved_parameter: "f(1) where f(length) = 2; end",
    reserved_operand: "x * length;",
    misspelt_function: "feild(line, 1) ^ totl(x) where total(v) = v; end",
    summary_with_the_wrong_name: "max(x) + avg(x) + mediam(x)",
    wrong_number_of_arguments: "f(1, 2) + field(x) where f(a) = a; end",
    function_as_variable: "f + 1 where f(a) = a; end",
    defined_twice: "a where a = 1; a = 2; end",
    missing_file: "a where include \"absent.lu\"; include <stream>; end",
    include_cycle: "a where include \"again.lu\"; end",
    bad_pattern: "matches(line, 'a(b')",
    bad_first_line: "#!/usr/bin/env -S lucid run -q\nx",
    tuple_of_wrong_size: "a + f(x) + b where (a, b) = f(1); f(v) = (v, v, v); end",
    input_near_a_name: "totl + x where total = 0 fby total + x; end",
    unused_definition: "a where a = 1; b = 2; _c = 3; f(v) = f(v); end",
    row_counted_under_over: "count($1) over w in fields($0)",
    order_with_no_end: "$1 along -index",
    load_of_a_varying_name: "length load(f) for f in fields($0)",
    constant_under_when: "'late' when $2 > 60",
    index_under_when: "[% index, mark %] when $2 > 60 where mark = '*'; end",
    count_of_a_constant_under_when: "count(0) when $2 > 60",
    empty_cycle: "a + b where a = a + 1; b = x + next b; end",
    strings_ordered: "#!/usr/bin/env -S lucid run -l\nline < 'm'",
    number_as_condition: "if index then x div 0 else \"a\" ^ 'b' fi",
    inputs_listed: "y + x + f(z) where f(a) = a; end",
}

snapshots! { ["check", "--engine", "native"];
    fallback_for_the_future: "ahead where ahead = if x eq 0 then 0 else 1 + next ahead fi; end",
    fallback_for_streams: "evens(x)\nwhere\n  evens(s) = s fby evens(next next s);\nend",
}

snapshots! { ["check", "-l"];
    string_against_word_or_number: "field(line, 1) eq \"GET\" or field(line, 2) ne 0",
    awk_variable: "line wvr length line > NR",
    awk_function: "gsub(line, 'a', 'b')",
    too_few_arguments: "substr(line, 3)",
    search_without_end: "line wvr index < 2",
    backspace_in_pattern: "matches(line, '\\bword')",
    commas_in_list_constant: "[line, index]",
    list_for_table: "put(nil, line, 1)",
}

snapshots! { ["check"];
    running_function_under_by: "[% k, mean(x), top(2, x) %] by k",
    state_outside_per: "s per k where s = 0 fby s + x; end",
    summary_outside_by: "[% k, t %] by k where t = total(x); end",
    keys_chosen_by_a_summary: "total(x) by k when total(x) > 9",
    keys_chosen_by_wvr: "total(x) by k wvr x > 9",
    list_function_on_a_stream: "once(sum(mknumber x))",
    ferd_operator_without_ferds: "f where f = 1 cby f + 1; end",
    attime_below_fby: "s where s = 0 fby s attime t; end",
    fby_eod_in_a_condition: "5 asa p fby eod",
    own_function_in_a_declaration: "N where N is current f(x); f(v) = v; end",
    call_in_list_constant: "[ field(line, 1) ] :: l",
    result_taken_too_late: "maximum(x) asa iseod x",
    output_after_the_end: "total(elements(F)) where F is current fields(line); end",
    count_of_a_constant: "count(1) by k",
    count_of_a_constant_table: "count({a: 1}) by k",
    count_of_the_index: "once(count(index))",
    answer_for_ever: "total(x)",
    two_inputs_nearly_alike: "line wvr length lien > 72",
    bar_for_divides: "2 | x",
    groups_in_a_replacement: "replace(s, '(a)', '$2') ^ replace(s, '(b)', '\\1')",
    patterns_beyond_the_engine: "matches(s, '\\pL{300}') or matches(s, '\\p{Age=6.0}') or matches(s, '(?=a)')",
    bad_formats: "format('%y', [1]) ^ format('%d %d', [% x %]) ^ formattime(x, '%!')",
    bad_table_literals: "{a: 1, a: 2, x + 1, 3: 4}",
    dollar_and_a_name: "$NF ^ $qty",
    name_without_a_header: "$1 ^ line",
    column_without_records: "column('a')",
    awk_action: "$1 > 2 { print $2 }",
}

snapshots! { ["check", "--csv"];
    reserved_word_as_column: "qty * length",
    columns_listed: "{town, user.name, n: $2, file: $file} when column('Unit price') > 1",
}

snapshots! { ["explain"];
    explain_file_name: "$file ^ $1",
    explain_running_sum: "s where s = x fby s + next x; end",
    explain_nested_loops: "root - first x\nwhere\n  root = index asa square >= N\n    where\n      N is current x;\n      square = 0 fby square + 2 * index + 1;\n    end;\nend",
    explain_kernel: "#!/usr/bin/env -S lucid run -c -s\nc wvr not quoted where quoted = false fby quoted ne (c eq '\"'); end",
    explain_kept_input: "x attime y",
    explain_function: "gcd(x, 12) where gcd(a, b) = if b eq 0 then a else gcd(b, a mod b) fi; end",
    explain_one_demand_driven_definition: "sum + ahead\nwhere\n  sum = 0 fby sum + x;\n  ahead = if big then 0 else 1 + next ahead fi;\n  big = x * x > 50;\nend",
}

snapshots! { ["explain", "--ferds"];
    explain_ranks: "initial1 grid where row = 0 cby row + 1; grid = row cby1 grid + index; end",
}

snapshots! { ["explain", "--dot"];
    drawing_with_awkward_text: "s ^ '\"\\\\N&lt;' where s = '' fby x; end",
}

const SAMPLE: &str =
    "s where s = x fby s + next x / N where N is current first x + index; end; end";

snapshots! { ["build", "--emit", "tree"]; emit_tree: SAMPLE, }
snapshots! { ["build", "--emit", "dimensions"]; emit_dimensions: SAMPLE, }
snapshots! { ["build", "--emit", "offsets"]; emit_offsets: "f where f = 1 fby (f fby f + next f); end", }
snapshots! { ["build", "--emit", "types", "-c"]; emit_types: "ord c / 2 > index or iseod c", }
snapshots! { ["build", "--emit", "plan", "--in", "pop"]; emit_plan: "n where n = 0 fby n + x; end", }

snapshots! { ["check", "--json"];
    over_without_parentheses: "id when ever(i.p > 3) over i in items",
    scatter_beside_a_column: "{id, tag: scatter(tags)}",
    over_that_outruns_its_items: "scatter(row) over row in rows",
    item_outside_its_loop: "total(cost) for i in items where cost = i.q * i.p; end",
    for_without_in: "x for x items",
    in_as_a_test: "id when state in ['paid' 'sent']",
    blank_before_a_position: "tags [1]",
    late_without_along: "count(t) every t late 5",
    idle_without_on: "count(t) by user idle 60",
    list_that_never_ends: "total(x) for x in [1 2 3]",
    window_that_never_ends: "total(t) every index div 10",
}

snapshots! { ["explain", "--json"];
    explain_windows_and_order: "[% host, count(t) %] by host every t div 60 along t late 5",
    explain_sessions: "[% user, count(t) %] by user idle 1800 on t",
}

snapshots! { ["build", "--tick", "1"];
    mistake_beside_a_flag_for_records: "count($1) every",
}
