//! A page of Markdown, cut into its blocks and its prose.

use std::fs;

use crate::repository_path;

/// One file of the manual.
pub struct Page {
    /// From the root of the repository.
    pub path: String,
    pub text: String,
    pub blocks: Vec<Block>,
    /// The lines outside the blocks.
    pub prose: Vec<String>,
}

/// Fenced code, or a comment that speaks to the tests.
pub struct Block {
    /// The file and line.
    pub place: String,
    /// The language of a fence, or the whole first line of a comment.
    pub label: String,
    pub text: String,
    /// Whether only empty lines part it from the block before.
    pub is_adjacent: bool,
}

impl Page {
    /// The pages at the root of the repository, and all under `docs/`.
    pub fn all() -> Vec<Page> {
        let (mut paths, mut folders) = (Vec::new(), vec![String::new()]);
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(repository_path(&folder)).unwrap().map(Result::unwrap) {
                let path = format!("{folder}{}", entry.file_name().display());
                if path.ends_with(".md") {
                    paths.push(path);
                } else if path.starts_with("docs") && entry.path().is_dir() {
                    folders.push(path + "/");
                }
            }
        }
        paths.sort();
        paths.iter().map(|path| Page::read(path)).collect()
    }

    pub fn read(path: &str) -> Page {
        Page::parse(path, &fs::read_to_string(repository_path(path)).unwrap())
    }

    pub fn parse(path: &str, text: &str) -> Page {
        let (mut blocks, mut prose, mut is_adjacent) = (Vec::new(), Vec::new(), false);
        let mut lines = text.lines().zip(1..);
        while let Some((line, number)) = lines.next() {
            let (place, opening) = (format!("{path}:{number}"), line.trim_start());
            assert!(!opening.starts_with("~~~"), "{place}: fence code with backquotes");
            let (label, closing) = match opening.strip_prefix("```") {
                Some(language) => (language, "```"),
                None if opening.starts_with("<!--") => (opening, "-->"),
                None => {
                    is_adjacent &= opening.is_empty();
                    prose.push(line.to_owned());
                    continue;
                }
            };
            let (indent, mut text) = (&line[..line.len() - opening.len()], String::new());
            let mut is_closed = label.ends_with(closing);
            while !is_closed {
                let (line, _) = lines.next().unwrap_or_else(|| panic!("{place}: never closed"));
                is_closed = line.trim() == closing;
                if !is_closed {
                    text.extend([line.strip_prefix(indent).unwrap_or(line), "\n"]);
                }
            }
            blocks.push(Block { place, label: label.to_owned(), text, is_adjacent });
            is_adjacent = true;
        }
        Page { path: path.to_owned(), text: text.to_owned(), blocks, prose }
    }

    /// The anchors that GitHub gives its headings.
    pub fn anchors(&self) -> impl Iterator<Item = String> {
        self.prose.iter().filter(|line| line.starts_with('#')).map(|heading| {
            let title = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            title.chars().filter(|it| it.is_alphanumeric() || "-_".contains(*it)).collect()
        })
    }

    /// The text and the target of each link and image.
    pub fn links(&self) -> Vec<(String, String)> {
        let prose = self.prose.join(" ");
        let link = |(at, _)| {
            let (before, after) = prose.split_at(at);
            let (text, target) = (before.rsplit_once('[')?.1, after[2..].split_once(')')?.0);
            Some((text.to_owned(), target.to_owned()))
        };
        prose.match_indices("](").filter_map(link).collect()
    }

    /// What its prose has in backquotes.
    pub fn code_spans(&self) -> Vec<String> {
        self.prose.join(" ").split('`').skip(1).step_by(2).map(str::to_owned).collect()
    }
}
