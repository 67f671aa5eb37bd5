//! A small graph in Graphviz's DOT language.

use std::io::{self, Write};

use knndb::Key;

/// Writes `nodes`, the first of them highlighted, and `edges` between their positions.
pub fn write(out: &mut impl Write, nodes: &[Key], edges: &[(usize, usize, f32)]) -> io::Result<()> {
    writeln!(out, "digraph neighbors {{\n  node [shape=box, style=rounded];")?;
    for (at, key) in nodes.iter().enumerate() {
        let style = if at == 0 { ", style=\"rounded,filled\", fillcolor=gold" } else { "" };
        writeln!(out, "  n{at} [label=\"{}\"{style}];", label(key))?;
    }
    for &(from, to, distance) in edges {
        match from {
            0 => writeln!(out, "  n0 -> n{to} [label=\"{distance}\"];")?,
            _ => writeln!(out, "  n{from} -> n{to} [color=gray, tooltip=\"{distance}\"];")?,
        }
    }
    writeln!(out, "}}")
}

/// Graphviz reads both backslash escapes and HTML entities inside a label.
fn label(key: &Key) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        '&' => "&amp;".into(),
        c if c.is_control() => format!("\\{}", c.escape_default()),
        c => c.into(),
    };
    key.to_string().chars().map(escape).collect()
}
