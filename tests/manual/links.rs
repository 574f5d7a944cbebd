//! All that the manual points at exists: pages, headings, files, names in the code, make targets.

use std::fs;
use std::path::Path;

use super::page::Page;
use crate::repository_path;

/// A code span that starts with one of these is a path from the root of the repository.
const FOLDERS: [&str; 6] = ["benches/", "crates/", "docs/", "fuzz/", "packaging/", "tests/"];

#[test]
fn every_link_resolves() {
    let mut broken = Vec::new();
    for page in Page::all() {
        let links = page.links().into_iter().filter(|(_, target)| !target.contains("://"));
        let links = links.filter(|(text, target)| !resolves(&page, text, target));
        broken.extend(links.map(|(text, target)| format!("{}: [{text}]({target})", page.path)));
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn every_path_and_make_target_exists() {
    let makefile = fs::read_to_string(repository_path("Makefile")).unwrap();
    let is_missing = |code: &&str| match code.split_whitespace().collect::<Vec<_>>()[..] {
        ["make", target, ..] => !makefile.contains(&format!("\n{target}:")),
        // Capitals and stars stand for any name.
        [path] if !path.contains(|it: char| it == '*' || it.is_uppercase()) => {
            FOLDERS.iter().any(|it| path.starts_with(it)) && !repository_path(path).exists()
        }
        _ => false,
    };
    let mut missing = Vec::new();
    for page in Page::all() {
        let spans = page.code_spans();
        let commands =
            page.blocks.iter().filter(|it| it.label == "sh").flat_map(|it| it.text.lines());
        let named = spans.iter().map(String::as_str).chain(commands);
        missing.extend(named.filter(is_missing).map(|code| format!("{}: {code}", page.path)));
    }
    assert!(missing.is_empty(), "{missing:#?}");
}

#[test]
fn the_readme_leads_to_every_page() {
    let links = Page::read("README.md").links();
    let mut unlisted: Vec<_> = Page::all().into_iter().map(|page| page.path).collect();
    unlisted.retain(|path| path != "README.md" && links.iter().all(|(_, target)| target != path));
    assert!(unlisted.is_empty(), "{unlisted:?}");
}

/// A link whose text is code names either the file, or something in it.
fn resolves(page: &Page, text: &str, target: &str) -> bool {
    let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
    let path = match file {
        "" => page.path.clone(),
        _ => Path::new(&page.path).with_file_name(file).display().to_string(),
    };
    let found = repository_path(&path);
    if !found.exists() {
        return false;
    }
    if path.ends_with(".md") {
        return anchor.is_empty() || Page::read(&path).anchors().any(|it| it == anchor);
    }
    let name = text.strip_prefix('`').and_then(|text| text.strip_suffix('`'));
    let is_there = |name| fs::read_to_string(found).is_ok_and(|code| code.contains(name));
    anchor.is_empty() && name.is_none_or(|name| file.ends_with(name) || is_there(name))
}
