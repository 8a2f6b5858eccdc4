//! `lucid lsp`: a language server on standard input and output.
//!
//! It keeps only the text of the open documents. Each answer compiles afresh, as far as it needs.

mod answers;
mod positions;
mod workspace;

use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use serde_json::{Value, json};

use super::Failure;
use workspace::Workspace;

/// The protocol's number for sending the whole text at each change.
const WHOLE_TEXT: u8 = 1;

fn respond(workspace: &Workspace, Request { id, method, params }: Request) -> Response {
    let answer = match &*method {
        "textDocument/hover" => answers::hover,
        "textDocument/completion" => answers::completion,
        "textDocument/definition" => answers::definition,
        "textDocument/references" => answers::references,
        "textDocument/rename" => answers::rename,
        "textDocument/formatting" => answers::formatting,
        _ => {
            let message = format!("there is no method {method}");
            return Response::new_err(id, ErrorCode::MethodNotFound as i32, message);
        }
    };
    let uri = params["textDocument"]["uri"].as_str().unwrap_or_default();
    let Some(document) = workspace.document(uri) else {
        let message = format!("the document {uri} is not open");
        return Response::new_err(id, ErrorCode::InvalidParams as i32, message);
    };
    match answer(workspace, document, &params) {
        Ok(result) => Response::new_ok(id, result),
        Err(Failure::Reported) => Response::new_ok(id, Value::Null),
        Err(Failure::Message(message)) => {
            Response::new_err(id, ErrorCode::RequestFailed as i32, message)
        }
    }
}

fn publication(uri: &str, diagnostics: Vec<Value>) -> Message {
    let params = json!({"uri": uri, "diagnostics": diagnostics});
    Notification::new("textDocument/publishDiagnostics".into(), params).into()
}

fn converse(connection: &Connection) -> Result<(), Box<dyn std::error::Error>> {
    let (id, _) = connection.initialize_start()?;
    let introduction = json!({
        "serverInfo": {"name": "lucid", "version": env!("CARGO_PKG_VERSION")},
        "capabilities": {
            "positionEncoding": "utf-16",
            "textDocumentSync": {"openClose": true, "change": WHOLE_TEXT, "save": true},
            "hoverProvider": true,
            "completionProvider": {},
            "definitionProvider": true,
            "referencesProvider": true,
            "renameProvider": true,
            "documentFormattingProvider": true,
        },
    });
    connection.initialize_finish(id, introduction)?;
    let (mut workspace, mut has_changed) = (Workspace::default(), false);
    loop {
        // Changes that are waiting would outdate the diagnostics at once.
        let message = match connection.receiver.try_recv() {
            Ok(message) => message,
            Err(_) => {
                for document in workspace.documents().filter(|_| has_changed) {
                    let found = answers::diagnostics(&workspace, document);
                    connection.sender.send(publication(&document.uri, found))?;
                }
                has_changed = false;
                let ended = "the editor has gone without a shutdown";
                connection.receiver.recv().map_err(|_| ended)?
            }
        };
        match message {
            Message::Request(request) if connection.handle_shutdown(&request)? => return Ok(()),
            Message::Request(request) => {
                connection
                    .sender
                    .send(respond(&workspace, request).into())?;
            }
            Message::Notification(Notification { method, params }) => {
                let uri = params["textDocument"]["uri"].as_str().unwrap_or_default();
                let changes = params["contentChanges"].as_array();
                let changed = changes.and_then(|changes| changes.last());
                let text = changed.unwrap_or(&params["textDocument"])["text"].as_str();
                match (&*method, text) {
                    ("textDocument/didOpen" | "textDocument/didChange", Some(text)) => {
                        workspace.open(uri, text);
                    }
                    ("textDocument/didClose", _) => {
                        workspace.close(uri);
                        connection.sender.send(publication(uri, Vec::new()))?;
                    }
                    ("textDocument/didSave", _) => {}
                    _ => continue,
                }
                has_changed = true;
            }
            Message::Response(_) => {}
        }
    }
}

pub fn serve() -> Result<(), Failure> {
    let (connection, threads) = Connection::stdio();
    // After a failure the reader may wait for ever, so it is not joined.
    converse(&connection).map_err(|problem| problem.to_string())?;
    drop(connection);
    Ok(threads.join().map_err(|problem| problem.to_string())?)
}
