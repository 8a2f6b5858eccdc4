//! Memory that stays flat, depths that work, and limits that are refused cleanly.
//! Memory is held to a bound by `ulimit -v`, so that no test depends on a measurement.

use pellucid_tests::{ENGINES, Outcome, Sandbox};

fn outcome(engine: &str, flags: &[&str], source: &str, script: &str) -> Outcome {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    sandbox.build("p", &[flags, &["--engine", engine]].concat(), source);
    sandbox.shell(script)
}

/// The last output for five million inputs, in 24 MB of address space of which 8 are stack.
#[track_caller]
fn stays_flat(engines: &[&str], flags: &[&str], source: &str, last: &str) {
    for engine in engines {
        let outcome = outcome(
            engine,
            flags,
            source,
            "seq 5000000 | (ulimit -v 24000; ./p) | tail -n 1",
        );
        assert_eq!(
            (outcome.text().trim_end(), outcome.errors.as_str()),
            (last, ""),
            "[{engine}] {source}"
        );
    }
}

#[test]
fn a_fixed_look_back_takes_constant_memory() {
    stays_flat(
        &ENGINES,
        &[],
        "s where s = x fby s + next x; end",
        "12500002500000",
    );
    stays_flat(&ENGINES, &[], "x - first x", "4999999");
    stays_flat(&ENGINES, &[], "if x eq 5000000 then first x else 0 fi", "1");
    stays_flat(&ENGINES, &[], "x wvr x mod 2000000 eq 0", "4000000");
    stays_flat(
        &ENGINES,
        &[],
        "next w - w where w = x wvr x mod 3 eq 0; end",
        "3",
    );
    stays_flat(&ENGINES, &[], "x upon index mod 8 ne 0", "5000000");
    stays_flat(&ENGINES, &[], "x + y", "9999999");
    stays_flat(
        &ENGINES,
        &[],
        "index asa index eq X mod 3 where X is current x; end",
        "2",
    );
    stays_flat(
        &ENGINES,
        &[],
        "f(x mod 3, x) where f(n, a) = if n eq 0 then a else f(n - 1, a) fi; end",
        "5000000",
    );
    stays_flat(&ENGINES, &["-l"], "line ^ ('' fby line)", "50000004999999");
    stays_flat(
        &ENGINES,
        &["-c", "-s"],
        "c wvr c ne '0' or next c ne '0'",
        "50",
    );
    stays_flat(&ENGINES, &[], "filter('cat', x, '')", "5000000");
}

#[test]
fn state_that_is_demanded_late_takes_constant_memory() {
    let flat = |source, last| {
        stays_flat(
            &["native"],
            &[],
            &format!("include <streams>; include <gather>; {source}"),
            last,
        )
    };
    flat("once(total(x))", "12500002500000");
    flat(
        "(s attime 4999999) fby eod where s = x fby s + next x; end",
        "12500002500000",
    );
    flat(
        "once([% total(x), count(x), last(x) %])",
        "[12500002500000 5000000 5000000]",
    );
    flat("count(x) fby last(x) fby eod", "5000000");
    flat(
        "if x eq 5000000 then column else 0 fi where column = 0 fby column + 8 - column mod 8; end",
        "39999992",
    );
    flat(
        "(n attime 4999999) fby eod where n = 0 fby if f(index mod 3) then n + 1 else n fi; f(k) = k eq 0 or k ne 1 and f(k - 2); end",
        "3333333",
    );
    flat("once(count(scatter([% x, x %])))", "10000000");
    flat(
        "once(atend(s, x)) where s = 0 fby add(s, [% x, 1 %]); add(a, l) = if isnull l then a else add(a + hd l, tl l) fi; end",
        "12500007500000",
    );
}

#[test]
fn keyed_machines_take_memory_only_for_their_keys() {
    let flat = |source, last| stays_flat(&["native"], &[], source, last);
    flat(
        "[% count(x), total(x), least(x), greatest(x), last(x) %] by x mod 1000",
        "[5000 12502500000 1000 5000000 5000000]",
    );
    flat("x - (x fby x) per x mod 1000", "1000");
    flat("next x per x mod 1000", "5000000");
    flat("count(x) by x mod 3 when x > 4", "1666665");
    flat("gather(top(2, x)) by x mod 1000", "[5000000 4999000]");
    flat("count(x wvr x > 4) by x mod 3", "1666665");
    flat("x asa x > 4999990 by x mod 3", "4999992");
    flat("gather(take(2, x)) by x mod 3", "[3 6]");
    flat(
        "[% count(distinct(x mod 7)), count(x by x mod 5) %] by x mod 3",
        "[7 5]",
    );
    flat(
        "once([% total(x) when x mod 2 eq 0, count(x) when x > 10 %])",
        "[6250002500000 4999990]",
    );
}

#[test]
fn late_state_with_a_loop_in_its_step_takes_constant_memory() {
    let gcd = "gcd(a, b) = if b eq 0 then a else gcd(b, a mod b) fi;";
    let flat = |subject, state, last| {
        let source = format!("{subject} where {state} {gcd} end");
        stays_flat(&["native"], &[], &source, last)
    };
    let count = "n = 0 fby if gcd(x, 6) eq 1 then n + 1 else n fi;";
    flat("once(n asa iseod x)", count, "1666667");
    flat("if x eq 5000000 then n else 0 fi", count, "1666667");
    flat("if x > 0 then x else n fi", count, "5000000");
    let nested = "n = 0 fby n + (index asa index >= X where X is current x mod 3; end);";
    flat("if x eq 5000000 then n else 0 fi", nested, "4999999");
    let fed_back = "s = 0 fby if s mod 2 eq 0 then s + r - r + 1 else s + 1 fi;
        r = x upon s mod 2 eq 0; mark = 0 fby if s mod 2 eq 0 then r else mark fi;";
    flat("if s < 0 then mark else s fi", fed_back, "10000000");
}

#[test]
fn any_searches_of_one_input_take_one_pass() {
    let flat = |flags, source, last| stays_flat(&["native"], flags, source, last);
    let extremes = "once([% last(minimum(x)), last(maximum(x)) %])";
    flat(&[], extremes, "[1 5000000]");
    let mean = "once(total(mknumber field(line, 1)) / count(line))";
    flat(&["-l"], mean, "2500000.5");
    let unlike = "once([% count(x wvr x mod 4 eq 0), total(x), ever(x < 0) %])";
    flat(&[], unlike, "[1250000 12500002500000 false]");
    flat(&[], "if x > 0 then x else (x asa x < 0) fi", "5000000");
}

#[test]
fn a_table_or_string_grows_in_linear_time() {
    for engine in ENGINES {
        let keys = "[% length t, get(t, 7, 0), length old, has(old, 11) %] asa iseod x
                    where t = table(nil) fby put(t, x, get(t, x, 0) + 1); old = t attime 10; end";
        assert_eq!(
            outcome(engine, &["-n1"], keys, "seq 1000000 | ./p").success(),
            "[1000000 1 10 false]\n"
        );
        let text = "length s asa iseod x where s = '' fby s ^ text(x); end";
        assert_eq!(
            outcome(engine, &["-n1"], text, "seq 1000000 | ./p").success(),
            "5888896\n"
        );
    }
}

#[test]
fn great_depths_work() {
    for engine in ENGINES {
        let prints = |source, script, wanted: &str| {
            assert_eq!(
                outcome(engine, &["-n1"], source, script)
                    .success()
                    .trim_end(),
                wanted,
                "[{engine}]"
            )
        };
        prints(
            "length l where l = if iseod x then nil else x :: next l fi; end",
            "seq 10000000 | ./p",
            "10000000",
        );
        prints(
            "f(x) where f(n) = if n eq 0 then 0 else 1 + f(n - 1) fi; end",
            "echo 5000000 | ./p",
            "5000000",
        );
        let nested = "{ head -c 1000000 /dev/zero | tr '\\0' '['; head -c 1000000 /dev/zero | tr '\\0' ']'; } | ./p";
        let built = "[% x eq l, has(put(table(nil), l, 1), x), length text([% x, 1 %]) %] where l = deep attime 999999; deep = nil fby [% deep %]; end";
        prints(built, nested, "[true true 2]");
    }
}

#[test]
fn tail_calls_take_no_stack() {
    let source = "[% even(x), sum(x, 0) %] where
        even(n) = if n eq 0 then true elseif n eq 1 then odd(0) else odd(n - 1) fi;
        odd(n) = if n eq 0 then false elseif n eq 1 then even(0) else even(n - 1) fi;
        sum(n, s) = if n eq 0 then s else sum(n - 1, s + n) fi; end";
    assert_eq!(
        outcome(
            "native",
            &[],
            source,
            "ulimit -v 24000; echo 10000001 | ./p"
        )
        .success(),
        "[false 50000015000001]\n"
    );
}

#[test]
fn endless_recursion_ends_with_a_message() {
    let sources = [
        "7 fby f(1) where f(n) = 1 + f(n + 1); end",
        "7 fby y where y = index + next y; end",
        "7 fby f(index) where f(s) = f(next s); end",
    ];
    for (engine, source) in ENGINES
        .into_iter()
        .flat_map(|engine| sources.map(|source| (engine, source)))
    {
        for script in ["ulimit -v 300000; ./p", "./p"] {
            let outcome = outcome(engine, &[], source, script);
            assert_eq!(
                (outcome.status, outcome.text().as_str()),
                (Some(2), "7\n"),
                "[{engine}] {source}"
            );
            assert!(outcome.errors.contains("limit"), "{}", outcome.errors);
        }
    }
}

#[test]
fn input_nested_too_deeply_is_refused() {
    let outcome = outcome(
        "auto",
        &[],
        "x",
        "{ echo 1; head -c 3000000 /dev/zero | tr '\\0' '['; } | ./p",
    );
    assert_eq!((outcome.status, outcome.text().as_str()), (Some(2), "1\n"));
    assert_eq!(
        outcome.errors,
        "p: standard input, line 2, column 2000001: a list is nested deeper than the limit of 2000000\n"
    );
}

#[test]
fn hostile_sources_are_built_or_refused() {
    let sandbox = Sandbox::new(env!("CARGO_BIN_EXE_under-test"));
    let chain =
        |count: usize, link: &dyn Fn(usize) -> String| (1..=count).map(link).collect::<String>();
    let refused = |source: String, message: &str| {
        sandbox.write("big.lu", source);
        let outcome = sandbox.lucid(&["build", "big.lu"]);
        assert!(
            outcome.status == Some(2)
                && outcome.errors.contains(message)
                && outcome.errors.len() < 5000,
            "{}",
            outcome.errors
        );
    };
    refused("-".repeat(500_000) + "x", "nested too deeply");
    refused("x".to_string() + &"+x".repeat(500_000), "nested too deeply");
    refused(
        chain(100, &|_| "(".into())
            + "X"
            + &chain(100, &|_| "+ X where X is current x; end)".into()),
        "loops are nested too deeply",
    );
    let works = |source: String, wanted: &str| {
        sandbox.build("p", &["--in=pop", "-n2"], &source);
        assert_eq!(sandbox.shell("seq 2000 | ./p").success(), wanted);
    };
    works("(".repeat(200_000) + "x" + &")".repeat(200_000), "1\n2\n");
    let doubling = chain(60, &|n| {
        format!(
            "f{n}(a) = if a > 0 then f{0}(a + 1) else f{0}(a - 1) fi;",
            n - 1
        )
    });
    works(
        format!("f60(x) where f0(a) = a; {doubling} end"),
        "61\n62\n",
    );
    let shared = chain(200, &|n| {
        format!(
            "v{n} = if y{n} then v{0} + 1 else v{0} * 2 fi; y{n} = index < {n} * 5;",
            n - 1
        )
    });
    works(format!("v200 where v0 = x; {shared} end"), "201\n202\n");
    let looking_ahead = chain(60, &|n| format!("v{n} = next v{0} - v{0};", n - 1));
    works(format!("v60 where v0 = x; {looking_ahead} end"), "0\n0\n");
    let filtering = chain(20, &|n| format!("v{n} = next v{0} wvr v{0} > 0;", n - 1));
    works(format!("v20 where v0 = x; {filtering} end"), "21\n22\n");
}

#[test]
fn undemanded_repetitions_are_not_built() {
    for wider in ["repeat(t, 200)", "replace(t, '', t)", "join(explode(t), t)"] {
        let source = format!(
            "if line eq '' then s else 1 fi
             where w(t) = {wider}; s = 0 fby s + length w(w(w(w(line)))); end"
        );
        let script = "yes $(printf %080d 0) | head -n 5000 | (ulimit -v 200000; ./p) | uniq";
        assert_eq!(outcome("auto", &["-l"], &source, script).success(), "1\n");
    }
}

#[test]
fn old_versions_of_a_table_share_one_copy() {
    let source = "once(found asa n > 300000)
        where
          n = 2 fby n + 1;
          is_prime = not has(struck, n);
          found = 0 fby if is_prime then found + 1 else found fi;
          struck = {} fby if is_prime then strike(struck, n * n, n) else struck fi;
          strike(t, m, step) = if m > 300000 then t else strike(put(t, m, [% step %]), m + step, step) fi;
        end";
    let outcome = outcome("auto", &[], source, "ulimit -v 250000; ./p");
    assert_eq!(outcome.success(), "25997\n");
}

#[test]
fn an_upon_that_is_run_ahead_keeps_the_values_that_it_will_select() {
    let source = "once([% count(x), total((d upon d < 3) wvr x mod 9000 eq 0) %])
        where d = digits(x); digits(n) = if n < 10 then 1 else 1 + digits(n div 10) fi; end";
    for engine in ENGINES {
        let outcome = outcome(engine, &[], source, "seq 40000 | ./p");
        assert_eq!(outcome.success(), "[40000 12]\n", "{engine}");
    }
}
