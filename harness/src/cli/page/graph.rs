//! Lays out a workflow's stages in rows, each stage below those that fed it.

use std::collections::HashMap;

use reprove::protocol::CommitmentId;

use super::Tone;

/// The most stages that are drawn.
pub(super) const MOST_DRAWN: usize = 100;
const GAP_ACROSS: i32 = 16;
const GAP_DOWN: i32 = 44;
/// The room at each side for an arrow that passes a row.
const MARGIN: i32 = 48;

pub(super) struct Graph {
    pub(super) width: i32,
    pub(super) height: i32,
    pub(super) nodes: Vec<Node>,
    pub(super) arrows: Vec<Arrow>,
    /// How many stages are not drawn.
    pub(super) omitted: usize,
}

/// A stage, and how it is tied to each commitment that fed it.
pub(super) struct Node {
    pub(super) id: CommitmentId,
    pub(super) heading: String,
    pub(super) badge: String,
    pub(super) tone: Tone,
    pub(super) parents: Vec<(CommitmentId, Tie)>,
    pub(super) x: i32,
    pub(super) y: i32,
}

/// What shows that one stage fed another.
#[derive(Clone, Copy)]
pub(super) enum Tie {
    /// The input has the parent's output.
    Checked,
    /// Only the recorder's word.
    Stated,
    /// The input has something else in the place of the parent's output.
    Broken,
}

pub(super) struct Arrow {
    /// An SVG path.
    pub(super) path: String,
    pub(super) class: &'static str,
}

impl Node {
    pub(super) const WIDTH: i32 = 132;
    pub(super) const HEIGHT: i32 = 62;
}

impl Graph {
    pub(super) fn new(mut nodes: Vec<Node>) -> Self {
        let omitted = nodes.len().saturating_sub(MOST_DRAWN);
        nodes.truncate(MOST_DRAWN);
        let rows = rows_of(&nodes);
        let mut counts = HashMap::<i32, i32>::new();
        for node in &nodes {
            *counts.entry(rows[&node.id]).or_default() += 1;
        }
        let across = |count: i32| count * (Node::WIDTH + GAP_ACROSS) - GAP_ACROSS;
        let passes_a_row =
            |node: &Node| node.parents.iter().any(|(id, _)| rows.get(id).is_some_and(|row| rows[&node.id] > row + 1));
        let margin = if nodes.iter().any(passes_a_row) { MARGIN } else { 2 };
        let width = across(counts.values().copied().max().unwrap_or(1)) + 2 * margin;

        let mut placed = HashMap::<i32, i32>::new();
        for node in &mut nodes {
            let row = rows[&node.id];
            let column = placed.entry(row).or_default();
            node.x = (width - across(counts[&row])) / 2 + *column * (Node::WIDTH + GAP_ACROSS);
            node.y = 2 + row * (Node::HEIGHT + GAP_DOWN);
            *column += 1;
        }
        let mut arrows = Vec::new();
        for node in &nodes {
            for (id, tie) in &node.parents {
                arrows.extend(
                    nodes.iter().find(|other| other.id == *id).map(|parent| Arrow::new(parent, node, *tie, width)),
                );
            }
        }
        let height = nodes.iter().map(|node| node.y + Node::HEIGHT + 2).max().unwrap_or(0);
        Self { width, height, nodes, arrows, omitted }
    }
}

/// Each node's row: one below its lowest parent. An id is a hash over its parents' ids, so there is no cycle.
fn rows_of(nodes: &[Node]) -> HashMap<CommitmentId, i32> {
    let mut rows: HashMap<CommitmentId, i32> = nodes.iter().map(|node| (node.id, 0)).collect();
    for _ in nodes {
        for node in nodes {
            let below_parents = node.parents.iter().filter_map(|(id, _)| Some(rows.get(id)? + 1)).max();
            rows.insert(node.id, below_parents.unwrap_or(0));
        }
    }
    rows
}

impl Arrow {
    fn new(parent: &Node, child: &Node, tie: Tie, width: i32) -> Self {
        let (x1, y1) = (parent.x + Node::WIDTH / 2, parent.y + Node::HEIGHT);
        let (x2, y2) = (child.x + Node::WIDTH / 2, child.y - 2);
        let bend = GAP_DOWN / 2;
        let path = if y2 - y1 > GAP_DOWN {
            // The arrow goes round the rows between, through the nearer margin.
            let side = if x1 + x2 < width { MARGIN / 2 } else { width - MARGIN / 2 };
            let (top, bottom) = (y1 + GAP_DOWN, y2 - GAP_DOWN);
            let (out, back) = (y1 + bend, y2 - bend);
            format!("M{x1} {y1} C{x1} {out} {side} {out} {side} {top} V{bottom} C{side} {back} {x2} {back} {x2} {y2}")
        } else {
            format!("M{x1} {y1} C{x1} {} {x2} {} {x2} {y2}", y1 + bend, y2 - bend)
        };
        let class = match tie {
            Tie::Checked => "checked",
            Tie::Stated => "stated",
            Tie::Broken => "broken",
        };
        Self { path, class }
    }
}
