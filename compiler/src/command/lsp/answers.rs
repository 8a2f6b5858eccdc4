//! The answer to each question of the editor, in the protocol's terms.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::positions::{offset, range};
use super::workspace::{self, Document, Workspace};
use crate::command::interface::survey;
use crate::command::{Failure, Request};
use crate::diagnostic::Diagnostic;
use crate::editor::{self, Completion, Place, Program, Sort};
use crate::layout;
use crate::pipeline::Engine;
use crate::source::{Sources, Span, decoded};
use crate::syntax::Files;

/// `Failure::Reported` stands for having nothing to say.
type Answer = Result<Value, Failure>;

/// More would only slow the editor down.
const MOST_DIAGNOSTICS: usize = 200;

fn cursor(document: &Document, params: &Value) -> Place {
    let at = offset(&decoded(document.text.as_bytes()), &params["position"]);
    Place {
        path: document.path.clone(),
        range: at..at,
    }
}

fn location(workspace: &Workspace, from: &Document, place: &Place) -> Value {
    let (uri, text) = workspace.locate(place.path.as_deref(), from);
    json!({"uri": uri, "range": range(&text, &place.range)})
}

/// Asks something of a program, which is missing if it does not parse.
fn ask<T: Send>(
    workspace: &Workspace,
    request: &Request,
    question: impl FnOnce(Option<&Program>) -> T + Send,
) -> Result<T, Failure> {
    let (path, options) = (request.path.as_deref(), &request.options);
    request.quietly(|_| question(Program::load(path, &request.text, options, workspace).as_ref()))
}

fn diagnostic(
    workspace: &Workspace,
    document: &Document,
    sources: &Sources,
    found: &Diagnostic,
) -> Option<Value> {
    let place = |span: Span| {
        let (index, range) = sources.locate(span.reported());
        let file = &sources.files[index];
        let read = file
            .path
            .as_ref()
            .and_then(|path| workspace.read(path).ok());
        let path = read.map(|read| read.1);
        (!file.library).then_some(Place { path, range })
    };
    let (span, label) = &found.labels[0];
    let mut lines = vec![found.title.clone(), label.clone()];
    lines.extend(found.hint.iter().map(|hint| format!("hint: {hint}")));
    lines.retain(|line| !line.is_empty());
    let here = match place(*span).filter(|place| place.path == document.path) {
        Some(place) => place.range,
        // A mistake in an included file stops the program, so it is shown at the top of that too.
        None if found.is_error && sources.files[0].path == document.path => {
            lines[0] = format!("{}: {}", sources.place(*span), found.title);
            0..0
        }
        None => return None,
    };
    let related = found.labels[1..].iter().filter_map(|(span, label)| {
        let location = location(workspace, document, &place(*span)?);
        Some(json!({"location": location, "message": label}))
    });
    Some(json!({
        "range": range(&decoded(document.text.as_bytes()), &here),
        "severity": if found.is_error { 1 } else { 2 },
        "source": "lucid",
        "message": lines.join("\n"),
        "relatedInformation": Vec::from_iter(related),
    }))
}

/// What `lucid check` would say. Of definitions with no program, only the syntax can be judged.
pub fn diagnostics(workspace: &Workspace, document: &Document) -> Vec<Value> {
    let found = workspace
        .program_of(document)
        .and_then(|(request, is_real)| {
            let surveyed = request.quietly(|compilation| survey(compilation, workspace))?;
            request.quietly(|compilation| {
                if !is_real {
                    compilation.tree(workspace);
                } else if let Some(net) = compilation.net(workspace) {
                    compilation.analysis(&net);
                }
                let clashes = surveyed.into_iter().flat_map(|survey| survey.clashes);
                compilation.diagnostics.extend(clashes);
                let all = crate::diagnostic::in_order(&compilation.diagnostics).into_iter();
                all.filter_map(|one| diagnostic(workspace, document, &compilation.sources, one))
                    .take(MOST_DIAGNOSTICS)
                    .collect()
            })
        });
    found.unwrap_or_else(|failure| match failure {
        Failure::Reported => Vec::new(),
        Failure::Message(message) => {
            let top = range(&[], &(0..0));
            vec![json!({"range": top, "severity": 1, "source": "lucid", "message": message})]
        }
    })
}

fn markdown(text: String) -> Value {
    json!({"kind": "markdown", "value": text})
}

pub fn hover(workspace: &Workspace, document: &Document, params: &Value) -> Answer {
    let (mut request, _) = workspace.program_of(document)?;
    // The optimisations would take variables away.
    request.options.engine = Engine::Demand;
    let found = request.quietly(|compilation| {
        let (path, options) = (request.path.as_deref(), &request.options);
        let program = Program::load(path, &request.text, options, workspace)?;
        let net = compilation.net(workspace);
        let analysis = net.as_ref().and_then(|net| compilation.analysis(net));
        editor::hover(&program, analysis.as_ref(), &cursor(document, params))
    })?;
    let (text, place) = found.ok_or(Failure::Reported)?;
    let range = &location(workspace, document, &place)["range"];
    Ok(json!({"contents": markdown(text), "range": range}))
}

pub fn completion(workspace: &Workspace, document: &Document, params: &Value) -> Answer {
    let (request, _) = workspace.program_of(document)?;
    let text = decoded(document.text.as_bytes());
    let (text, cursor) = (String::from_utf8_lossy(&text), cursor(document, params));
    let all = ask(workspace, &request, |program| {
        editor::completions(program, &text, &cursor)
    })?;
    let item = |one: Completion| {
        let kind = match one.sort {
            Sort::Function => 3,
            Sort::Variable => 6,
            Sort::Keyword => 14,
        };
        let mut item = json!({"label": one.word, "kind": kind});
        // Some editors take a null for a value.
        if let Some(head) = one.head {
            item["detail"] = head.into();
        }
        if let Some(text) = one.documentation {
            item["documentation"] = markdown(text);
        }
        item
    };
    Ok(all.into_iter().map(item).collect())
}

/// Where the name at the cursor is introduced, and every program that may use it.
fn users(
    workspace: &Workspace,
    document: &Document,
    params: &Value,
) -> Result<(Place, Vec<Request>), Failure> {
    let (request, _) = workspace.program_of(document)?;
    let cursor = cursor(document, params);
    let found = ask(workspace, &request, |program| program?.definition(&cursor))?;
    let definition = found.ok_or(Failure::Reported)?;
    let included = (definition.path.as_deref()).filter(|_| definition.path != request.path);
    let mut all = Vec::from_iter(
        included
            .into_iter()
            .flat_map(|path| workspace.includers(path)),
    );
    all.retain(|other| other.path != request.path);
    all.push(request);
    Ok((definition, all))
}

pub fn definition(workspace: &Workspace, document: &Document, params: &Value) -> Answer {
    let (definition, _) = users(workspace, document, params)?;
    Ok(location(workspace, document, &definition))
}

pub fn references(workspace: &Workspace, document: &Document, params: &Value) -> Answer {
    let (definition, programs) = users(workspace, document, params)?;
    let is_wanted = |place: &Place| {
        *place != definition || params["context"]["includeDeclaration"].as_bool() == Some(true)
    };
    let mut all = Vec::new();
    for request in &programs {
        let found = ask(workspace, request, |one| Some(one?.references(&definition)))?;
        for place in found.into_iter().flatten().filter(is_wanted) {
            all.extend(Some(place).filter(|place| !all.contains(place)));
        }
    }
    let locate = |place| location(workspace, document, place);
    Ok(all.iter().map(locate).collect())
}

pub fn rename(workspace: &Workspace, document: &Document, params: &Value) -> Answer {
    let (definition, programs) = users(workspace, document, params).map_err(|_| {
        String::from(
            "only a name that the program defines can be renamed, and only while it parses",
        )
    })?;
    let new = params["newName"].as_str().unwrap_or_default();
    let mut changes = BTreeMap::<String, Vec<Value>>::new();
    for request in &programs {
        let edits = ask(workspace, request, |program| match program {
            Some(program) => editor::rename(program, &definition, new),
            None => Err(format!("{} does not parse", request.name())),
        })??;
        for (place, text) in edits {
            let (uri, whole) = workspace.locate(place.path.as_deref(), document);
            let edit = json!({"range": range(&whole, &place.range), "newText": text});
            let known = changes.entry(uri).or_default();
            known.extend(Some(edit).filter(|edit| !known.contains(edit)));
        }
    }
    Ok(json!({"changes": changes}))
}

pub fn formatting(_: &Workspace, document: &Document, _: &Value) -> Answer {
    let request = workspace::request(document.path.as_deref(), document.text.as_bytes())?;
    let ferds = request.options.ferds;
    let new = request.quietly(|compilation| layout::formatted(&compilation.sources, ferds).ok())?;
    let (old, new) = (decoded(&request.text), new.ok_or(Failure::Reported)?);
    let whole = range(&old, &(0..old.len()));
    let edit = json!({"range": whole, "newText": String::from_utf8_lossy(&new)});
    Ok((old != new).then_some(edit).into_iter().collect())
}
