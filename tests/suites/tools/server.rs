//! `lucid lsp`, by the protocol itself. `editors.rs` tries it through a real client.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout, Stdio};

use pellucid_tests::Sandbox;
use serde_json::{Value, json};

struct Client {
    sandbox: Sandbox,
    server: Child,
    replies: BufReader<ChildStdout>,
}

impl Client {
    fn new() -> Client {
        let sandbox = crate::sandbox();
        // A server that fails to answer must not hang the test.
        let mut command = sandbox.command("timeout");
        let command = command.args(["180", "lucid", "lsp"]).stdin(Stdio::piped());
        let mut server = command.stdout(Stdio::piped()).spawn().unwrap();
        let replies = BufReader::new(server.stdout.take().unwrap());
        let mut client = Client {
            sandbox,
            server,
            replies,
        };
        client.request("initialize", json!({"capabilities": {}}));
        client.send(json!({"method": "initialized", "params": {}}));
        client
    }

    fn send(&mut self, mut message: Value) {
        message["jsonrpc"] = "2.0".into();
        let (text, input) = (message.to_string(), self.server.stdin.as_mut().unwrap());
        write!(input, "Content-Length: {}\r\n\r\n{text}", text.len()).unwrap();
    }

    fn receive(&mut self, is_wanted: impl Fn(&Value) -> bool) -> Value {
        loop {
            let mut header = String::new();
            (0..2).for_each(|_| drop(self.replies.read_line(&mut header)));
            let length = header.trim().strip_prefix("Content-Length: ").unwrap();
            let body = self.replies.by_ref().take(length.parse().unwrap());
            let message = serde_json::from_reader(body).unwrap();
            if is_wanted(&message) {
                return message;
            }
        }
    }

    /// The result, or the message of the error.
    fn request(&mut self, method: &str, params: Value) -> Value {
        self.send(json!({"id": 1, "method": method, "params": params}));
        let reply = self.receive(|message| message["id"] == 1);
        reply
            .get("result")
            .unwrap_or(&reply["error"]["message"])
            .clone()
    }

    fn uri(&self, name: &str) -> String {
        let folder = self.sandbox.path("").canonicalize().unwrap();
        format!("file://{}/{name}", folder.display())
    }

    /// Opens a document, and gives the start and the first line of each diagnostic.
    fn open(&mut self, name: &str, text: &str) -> Vec<String> {
        // Its answer follows whatever was published before.
        self.request("nothing", Value::Null);
        let document = json!({"uri": self.uri(name), "text": text});
        self.send(json!({"method": "textDocument/didOpen", "params": {"textDocument": document}}));
        let published = self.receive(|message| message["params"]["uri"] == document["uri"]);
        let show = |one: &Value| {
            let title = one["message"].as_str().unwrap().lines().next().unwrap();
            format!("{} {title}", start(one))
        };
        Vec::from_iter(
            published["params"]["diagnostics"]
                .as_array()
                .unwrap()
                .iter()
                .map(show),
        )
    }

    fn ask(&mut self, method: &str, name: &str, (line, character): (u32, u32), new: &str) -> Value {
        let params = json!({
            "textDocument": {"uri": self.uri(name)},
            "position": {"line": line, "character": character},
            "newName": new,
        });
        self.request(&format!("textDocument/{method}"), params)
    }

    fn hover(&mut self, name: &str, at: (u32, u32)) -> String {
        self.ask("hover", name, at, "")["contents"]["value"].to_string()
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        drop(self.server.stdin.take());
        self.server.wait().unwrap();
    }
}

fn start(located: &Value) -> String {
    let start = &located["range"]["start"];
    format!("{}:{}", start["line"], start["character"])
}

fn edits(list: &Value) -> Vec<String> {
    let show = |edit| format!("{} {}", start(edit), edit["newText"].as_str().unwrap());
    list.as_array().into_iter().flatten().map(show).collect()
}

#[test]
fn diagnostics_count_columns_in_utf16() {
    let mut client = Client::new();
    let found = client.open("p.lu", "// é\r\n'😀é' ^ nope(1)\r\nwhere a = 1; end");
    assert_eq!(found, ["1:8 there is no function `nope`"]);
    let found = client.open("q.lu", "a where\n  a = +;\n  b = 'é' 2;\nend");
    assert_eq!(found, ["1:7 an expression is missing", "2:2 missing `;`"]);
    assert!(client.open("r.lu", "#!/usr/bin/lucid --bad\nx")[0].contains("on the #! line"));
    assert_eq!(
        client.open("s.lu", "#!/usr/bin/lucid --csv\ncolumn('a')"),
        [""; 0]
    );
}

#[test]
fn hover_tells_what_a_word_is() {
    let mut client = Client::new();
    let text = "total(s) + twice(x) + k\nwhere\n  s = 0 fby s + 1;\n  // Doubles.\n  twice(n) = 2 * n;\n  k = 2.5;\nend";
    client.open("p.lu", text);
    for (at, expected) in [
        ((0, 2), "their sum"),
        ((0, 6), "integer; varies in time"),
        ((0, 12), r"twice(n)\n```\n\nDoubles."),
        ((0, 17), "an input"),
        ((0, 22), "real; constant"),
        ((2, 9), "x fby y"),
        ((4, 17), "a parameter"),
        ((99, 99), "null"),
    ] {
        let said = client.hover("p.lu", at);
        assert!(said.contains(expected), "{at:?}: {said}");
    }
}

#[test]
fn completion_knows_the_scope_and_survives_a_mistake() {
    let mut client = Client::new();
    let mut offered = |name, text, at, word: &str| {
        client.open(name, text);
        let all = client.ask("completion", name, at, "");
        all.as_array()
            .unwrap()
            .iter()
            .any(|item| item["label"] == word)
    };
    let text = "f(price)\nwhere\n  f(inner) = i;\nend";
    assert!(offered("a.lu", text, (2, 14), "inner") && !offered("b.lu", text, (0, 2), "inner"));
    for word in ["price", "percentile", "startswith", "fby", "when"] {
        assert!(offered(word, "price + (pr", (0, 11), word), "{word}");
    }
    assert!(
        !offered("c.lu", "price + (pr", (0, 11), "pr") && !offered("d.lu", "x", (0, 1), "_keep")
    );
}

#[test]
fn renaming_keeps_the_meaning_or_is_refused() {
    let mut client = Client::new();
    client.open(
        "p.lu",
        "{a, b: a + f(x)}\nwhere\n  a = 1;\n  f(a) = a;\n  g = 2;\nend",
    );
    let uri = client.uri("p.lu");
    let mut rename = |at, new| client.ask("rename", "p.lu", at, new);
    assert_eq!(
        edits(&rename((0, 7), "z")["changes"][&uri]),
        ["0:1 a: z", "0:7 z", "2:2 z"]
    );
    assert_eq!(
        edits(&rename((3, 9), "x")["changes"][&uri]),
        ["3:4 x", "3:9 x"]
    );
    for (at, new, refusal) in [
        ((0, 7), "x", "is in use"),
        ((0, 7), "g", "is in use"),
        ((0, 7), "fby", "reserved"),
        ((0, 7), "a b", "a name is"),
        ((0, 13), "y", "that the program defines"),
    ] {
        assert!(rename(at, new).as_str().unwrap().contains(refusal), "{new}");
    }
}

#[test]
fn an_included_file_is_seen_through_its_programs() {
    let mut client = Client::new();
    for name in ["one.lu", "two.lu"] {
        client
            .sandbox
            .write(name, "include \"a b.lu\";\nf(1) where h = 0; end");
    }
    client.sandbox.write("a b.lu", "old = 1;");
    let found = client.open("a%20b.lu", "\nf(x) = g(x);");
    assert_eq!(found, ["1:7 there is no function `g`"]);
    assert_eq!(client.open("alone.lu", "f(x) = g(x);"), [""; 0]);
    assert!(
        client.open("one.lu", "include \"a b.lu\";\nf(1)")[0].contains("a b.lu:2: there is no")
    );
    let target = client.ask("definition", "one.lu", (1, 0), "");
    assert_eq!(
        (&target["uri"], &*start(&target)),
        (&client.uri("a%20b.lu").into(), "1:0")
    );
    let changes = &client.ask("rename", "one.lu", (1, 0), "k")["changes"];
    for name in ["one.lu", "two.lu", "a%20b.lu"] {
        assert_eq!(edits(&changes[client.uri(name)]), ["1:0 k"], "{name}");
    }
}

#[test]
fn the_server_ends_when_it_is_told_to() {
    let mut client = Client::new();
    assert!(
        client
            .ask("hover", "closed.lu", (0, 0), "")
            .to_string()
            .contains("is not open")
    );
    client.request("shutdown", Value::Null);
    client.send(json!({"method": "exit"}));
    assert_eq!(client.server.wait().unwrap().code(), Some(0));
}
