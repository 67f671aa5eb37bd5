//! The algorithm on a few points of the plane, with the answers worked out.

use std::collections::HashMap;

use crate::graph::search::Walk;
use crate::graph::*;
use crate::node::{Levels, ListId, Slot};
use crate::{Error, Result};

/// Node `i` is at `points[i]`. Distances are Euclidean.
#[derive(Default)]
struct Plane {
    points: Vec<(f32, f32)>,
    lists: HashMap<ListId, NeighborList>,
}

struct Point<'a>(&'a Plane, Slot);

impl Plane {
    fn between(&self, a: Slot, b: Slot) -> f32 {
        let (a, b) = (self.points[a.index()], self.points[b.index()]);
        (a.0 - b.0).hypot(a.1 - b.1)
    }
}

impl Probe for Point<'_> {
    fn prefetch(&self, _: &[Slot]) {}

    fn estimate(&mut self, slots: &[Slot], distances: &mut [f32]) -> Result<()> {
        slots.iter().zip(distances).for_each(|(&slot, distance)| *distance = self.0.between(self.1, slot));
        Ok(())
    }

    fn slack(&mut self, _: Neighbor) -> Result<f32> {
        Ok(0.0)
    }

    fn refine(&mut self, _: &mut [Neighbor]) -> Result<()> {
        Ok(())
    }
}

impl Source for Plane {
    fn probe(&self, slot: Slot) -> Result<impl Probe> {
        Ok(Point(self, slot))
    }

    fn identical(&self, a: Slot, b: Slot) -> Result<bool> {
        Ok(self.points[a.index()] == self.points[b.index()])
    }

    fn load(&self, id: ListId) -> Result<Option<NeighborList>> {
        Ok(self.lists.get(&id).cloned())
    }

    fn broken(&self, id: ListId) -> Error {
        Error::damaged("plane".as_ref(), id.to_string())
    }

    fn is_leaving(&self, _: Slot) -> bool {
        false
    }

    fn slots(&self) -> usize {
        self.points.len()
    }
}

struct Example {
    plane: Plane,
    graph: Graph,
}

fn base(slot: u32) -> ListId {
    ListId::new(0, Slot(slot))
}

impl Example {
    /// Inserts the points one at a time.
    fn new(k: usize, points: &[(f32, f32)]) -> Self {
        let settings =
            Settings { degree: k, effort: k, adapts: false, may_be_easy: true, propagation_depth: 2 };
        let mut example = Self {
            plane: Plane::default(),
            graph: Graph::new(settings, Levels::default(), crate::system::Workers::new(1)),
        };
        points.iter().for_each(|&point| assert_eq!(example.insert(point), None));
        example
    }

    fn on_a_line(k: usize, positions: &[f32]) -> Self {
        Self::new(k, &positions.iter().map(|&x| (x, 0.0)).collect::<Vec<_>>())
    }

    fn insert(&mut self, point: (f32, f32)) -> Option<Slot> {
        self.plane.points.push(point);
        let twins =
            self.graph.insert(&[Slot(self.plane.points.len() as u32 - 1)], &self.plane, || Ok(())).unwrap();
        self.store_edits();
        twins[0]
    }

    fn remove(&mut self, slot: u32) {
        self.graph.remove(Slot(slot), &self.plane).unwrap();
        self.store_edits();
    }

    /// The lists that the tests look at are those that the edits, stored and read back, lead to.
    fn store_edits(&mut self) {
        for (id, edit) in self.graph.take_edits() {
            match edit {
                Edit::Create(list) => drop(self.plane.lists.insert(id, list)),
                Edit::Delete => drop(self.plane.lists.remove(&id)),
                Edit::Amend(amendment) => {
                    let mut bytes = Vec::new();
                    amendment.encode(&mut bytes);
                    Amendment::decode(&bytes).unwrap().apply(self.plane.lists.get_mut(&id).unwrap()).unwrap();
                }
            }
        }
        assert_eq!(self.problems(), [""; 0]);
    }

    fn problems(&self) -> Vec<String> {
        let (mut problems, mut ids) = (Vec::new(), Vec::from_iter(self.plane.lists.keys()));
        let mut inspection =
            Inspection::new(self.graph.settings, self.graph.levels, self.plane.slots(), |problem| {
                problems.push(problem)
            });
        ids.sort();
        ids.into_iter().for_each(|id| inspection.list(*id, &self.plane.lists[id]));
        inspection.finish();
        problems
    }

    /// Each entry's node and λ.
    fn list(&self, slot: u32) -> Vec<(u32, u8)> {
        let list = &self.plane.lists[&base(slot)];
        list.slots().iter().map(|slot| slot.0).zip(list.occlusions().iter().copied()).collect()
    }

    fn set_list(&mut self, slot: u32, others: &[u32]) {
        let entry =
            |&other: &u32| (Neighbor::new(Slot(other), self.plane.between(Slot(slot), Slot(other))), 0);
        let list = NeighborList::from_entries(others.iter().map(entry));
        self.plane.lists.insert(base(slot), list);
    }
}

/// r is node 0. Its neighbours 1, 2 and 3 lie 2 to the east, 4 to the north and 6 to the west, so
/// that none is nearer to another than that other is to r.
const STAR: [(f32, f32); 4] = [(0.0, 0.0), (2.0, 0.0), (0.0, 4.0), (-6.0, 0.0)];

fn star_with(q: (f32, f32)) -> Example {
    let mut example = Example::new(4, &STAR);
    assert_eq!(example.list(0), [(1, 0), (2, 0), (3, 0)]);
    example.insert(q);
    example
}

#[test]
fn rule_1_leaves_entries_before_the_new_one_unchanged() {
    // q is 7 from r and so ranked last. It is only 1 from node 3, yet the λ of node 3 stays 0.
    assert_eq!(star_with((-7.0, 0.0)).list(0)[..3], [(1, 0), (2, 0), (3, 0)]);
}

#[test]
fn rule_2_counts_the_earlier_entries_that_are_nearer_to_the_new_one() {
    // q is 5 from r. Nodes 1 and 2 come before it, and are 4.12 and 3 from it: both less than 5.
    // Node 3 comes after it, and is 9.85 from it.
    let example = star_with((3.0, 4.0));
    assert_eq!(example.list(0), [(1, 0), (2, 0), (4, 2), (3, 0)]);
    // The same two lie between the ends as seen from q.
    assert!(example.list(4).contains(&(0, 2)));
}

#[test]
fn rule_3_raises_the_later_entries_that_are_nearer_to_the_new_one() {
    // q is 3 from r. Node 3 is 3 from q, less than its 6 from r. Node 2 is 5 from q, more than its 4.
    assert_eq!(star_with((-3.0, 0.0)).list(0), [(1, 0), (4, 0), (2, 0), (3, 1)]);
}

#[test]
fn removal_takes_back_what_the_node_occluded() {
    let mut example = star_with((-3.0, 0.0));
    example.remove(4);
    assert_eq!(example.list(0), [(1, 0), (2, 0), (3, 0)]);

    // Here q has two occluders, and loses one.
    let mut example = star_with((3.0, 4.0));
    example.remove(2);
    assert_eq!(example.list(0), [(1, 0), (4, 1), (3, 0)]);
}

#[test]
fn removal_refills_a_shortened_list() {
    let mut example = Example::on_a_line(2, &[0.0, 1.0, 3.0, 4.5, 5.5]);
    assert_eq!(example.list(0), [(1, 0), (2, 1)]);
    example.remove(1);
    // Node 3 is now the second nearest to node 0, and node 2 lies between them.
    assert_eq!(example.list(0), [(2, 0), (3, 1)]);
}

#[test]
fn a_bridge_joins_two_clusters_moves_to_where_they_face_and_survives_removal() {
    let crossings = |example: &Example| {
        let is_west = |slot: &Slot| example.plane.points[slot.index()].0 < 50.0;
        let lists = example.plane.lists.iter().filter(|(id, _)| is_west(&id.slot));
        lists
            .flat_map(|(id, list)| list.slots().iter().filter(|to| !is_west(to)).map(|to| (id.slot.0, to.0)))
            .collect::<Vec<_>>()
    };
    // Each cluster is larger than k, so no list needs the other. Only the shortest edge stays.
    let mut example = Example::on_a_line(2, &[0.0, 1.0, 2.5, 100.0, 101.0, 102.5]);
    assert_eq!(crossings(&example), [(2, 3)]);
    example.insert((4.5, 0.0));
    assert_eq!(crossings(&example), [(6, 3)]);
    example.remove(6);
    assert_eq!(crossings(&example), [(2, 3)]);
}

#[test]
fn propagation_spreads_only_through_lists_that_the_new_node_enters() {
    // k = 1, and the new node is 5, at 0. The lists form a chain, and the search has met only node 0.
    //   node 0 at 1:    its nearest is 1.5 away, so q enters, and meets node 1 at depth 1;
    //   node 1 at -0.5: its nearest is 1.5 away, so q enters, and meets node 2 at depth 2;
    //   node 2 at -3:   its nearest is 1 away, so q does not enter, and never meets node 3.
    let mut example = Example::new(1, &[]);
    example.plane.points = [1.0, -0.5, -3.0, -4.0, -9.0, 0.0].map(|x| (x, 0.0)).into();
    for (slot, others) in (0..).zip([&[1][..], &[0, 2], &[3, 1], &[2, 4], &[3]]) {
        example.set_list(slot, others);
    }
    example.graph.cache.cover(6).unwrap();
    for (depth, met, entered) in [(0, 1, &[0][..]), (1, 2, &[0, 1]), (2, 3, &[0, 1]), (9, 3, &[0, 1])] {
        example.graph.settings.propagation_depth = depth;
        let (mut walk, mut probe) = (Walk::default(), Point(&example.plane, Slot(5)));
        walk.start(6, 1);
        walk.visit(&[Slot(0)], &mut probe).unwrap();
        let accepting =
            example.graph.planner(0, &example.plane).0.propagate(&mut walk, 0.0, &mut probe).unwrap();
        assert!(walk.visited(0).map(|node| node.slot.0).eq(0..met), "depth {depth}");
        assert_eq!(accepting.iter().map(|node| node.slot.0).collect::<Vec<_>>(), entered, "depth {depth}");
    }
}

#[test]
fn the_fast_search_skips_occluded_edges() {
    let list = &star_with((3.0, 4.0)).plane.lists[&base(0)];
    let (visible, slots) =
        (Visible::of(list), |slots: &[u32]| slots.iter().copied().map(Slot).collect::<Vec<_>>());
    for (max_occlusion, max_edges, expected) in
        [(1, 9, &[1, 2, 3][..]), (2, 9, &[1, 2, 3, 4]), (2, 1, &[1, 2, 3])]
    {
        assert_eq!(
            visible.slots[..Visible::within(visible.counts, Reach { max_occlusion, max_edges })],
            slots(expected)
        );
    }
    assert_eq!(Reach { max_occlusion: 1, max_edges: 9 }.select(list, &mut Vec::new()), slots(&[1, 2, 3]));
}

#[test]
fn a_tiny_graph_is_exact_and_a_copy_gets_no_node() {
    let mut rng = fastrand::Rng::with_seed(1);
    let points: Vec<_> = (0..100).map(|_| (rng.f32(), rng.f32())).collect();
    let mut example = Example::new(30, &points);
    for slot in 0..100 {
        let mut others: Vec<u32> = (0..100).filter(|&other| other != slot).collect();
        others.sort_by(|&a, &b| {
            example.plane.between(Slot(slot), Slot(a)).total_cmp(&example.plane.between(Slot(slot), Slot(b)))
        });
        assert!(example.list(slot).iter().map(|entry| entry.0).take(30).eq(others.into_iter().take(30)));
    }
    assert_eq!(example.insert(points[17]), Some(Slot(17)));
    assert_eq!(example.graph.levels.nodes(0), 100);
}

#[test]
fn the_inspection_names_each_broken_invariant() {
    let broken = |changes: &[(u32, &[u32])]| {
        let mut example = Example::on_a_line(1, &[0.0, 1.0, 10.0, 11.0]);
        changes.iter().for_each(|(slot, others)| example.set_list(*slot, others));
        example.problems().join("; ")
    };
    assert_eq!(broken(&[]), "");
    assert_eq!(broken(&[(1, &[0]), (2, &[3])]), "level 0 falls into 2 parts");
    assert!(broken(&[(1, &[0])]).contains("slot 1 on level 0 is not mirrored"));
    assert!(broken(&[(0, &[])]).contains("should have 1 neighbours, and has 0"));
    assert!(broken(&[(0, &[0, 1])]).contains("repeats slot 0"));
}
