//! The lists that loops walk: each is a text in which `#` is a natural number, with its items.

pub type Form = (&'static str, fn(i64) -> Vec<i64>);

pub const LISTS: &[Form] = &[
    ("range(1, # mod 4)", |n| (1..=n % 4).collect()),
    ("range(# mod 5 - 0.5, 3.5)", |n| (n % 5..=3).collect()),
    ("[% #, 5, # mod 3 %]", |n| vec![n, 5, n % 3]),
    ("fields(repeat('7 2 ', # mod 3))", |n| {
        [7, 2].repeat(n as usize % 3)
    }),
    ("split(text(#) ^ ',4', ',')", |n| vec![n, 4]),
    ("explode(repeat('38', # mod 3))", |n| {
        [3, 8].repeat(n as usize % 3)
    }),
    ("if # mod 2 eq 0 then \"null\" else [% # %] fi", |n| {
        vec![n; n as usize % 2]
    }),
    (
        "if # mod 3 eq 0 then [4 6] else range(2, # mod 4) fi",
        |n| match n % 3 {
            0 => vec![4, 6],
            _ => (2..=n % 4).collect(),
        },
    ),
    (
        "(f(# mod 4, #) where f(n, m) = if n < 1 then nil else n + m :: f(n - 1, m) fi; end)",
        |n| (1..=n % 4).rev().map(|item| item + n).collect(),
    ),
    (
        "(f(text(#)) where f(s) = if length s < 2 then [% s %] \
         else substr(s, 1, 1) :: f(slice(s, 2, -1)) fi; end)",
        |n| {
            n.to_string()
                .bytes()
                .map(|digit| i64::from(digit - b'0'))
                .collect()
        },
    ),
    (
        "(f(1, nil) where f(n, l) = if n > m then reverse(l) else f(n + 1, n * n :: l) fi; \
         m = # mod 4; end)",
        |n| (1..=n % 4).map(|item| item * item).collect(),
    ),
    (
        "(f(# mod 6) where f(n) = if n < 1 then nil elseif n mod 2 eq 0 then f(n - 1) \
         else n :: f(n - 1) fi; end)",
        |n| (1..=n % 6).rev().filter(|item| item % 2 == 1).collect(),
    ),
];

/// What each of [`FAILING`] has in its text.
pub const FAILURE: &str = "12 div";

/// At some rows a late item of these is `error`, so the row is bad and gives none of its items.
pub const FAILING: &[Form] = &[
    ("[% #, 12 div (# mod 3) %]", |n| match n % 3 {
        0 => Vec::new(),
        rest => vec![n, 12 / rest],
    }),
    ("range(3, 12 div (# mod 4) div 3)", |n| match n % 4 {
        0 => Vec::new(),
        rest => (3..=12 / rest / 3).collect(),
    }),
    (
        "(f(1, # mod 5) where f(n, m) = if n > m then nil else 12 div (4 - n) :: f(n + 1, m) fi; end)",
        |n| match n % 5 {
            4 => Vec::new(),
            last => (1..=last).map(|item| 12 / (4 - item)).collect(),
        },
    ),
];
