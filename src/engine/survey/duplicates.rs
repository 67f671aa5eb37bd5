//! Groups of items that are joined by distances within a radius.
//!
//! The graph's edges join nearly all. It can lack a pair within the radius only if both nodes are crowded: each has
//! k others that are nearer still. So the crowded nodes of different groups are held against each other too.

use std::collections::BTreeMap;
use std::ops::ControlFlow::Continue;

use super::balls::{Ball, Ruler};
use crate::engine::cache::Version;
use crate::engine::state::{Config, lists};
use crate::graph::Components;
use crate::node::Slot;
use crate::progress::{Meter, Task, Watcher};
use crate::{Error, Key, Result};

pub(crate) fn duplicates(
    config: &Config,
    version: &Version,
    radius: f32,
    watcher: &Watcher,
) -> Result<Vec<Vec<Key>>> {
    config.measure.require()?;
    if radius.is_nan() {
        return Err(Error::InvalidSettings("the radius is NaN".into()));
    }
    let (image, k) = (&version.image, config.schema.graph_settings().degree);
    let meter = &mut watcher.begin(Task::Duplicates, Some(image.state().levels.nodes(0) as u64))?;
    let (mut groups, mut crowded) = (Components::new(image.segment.slots() as usize), Vec::new());
    image.all_lists(|id, history| {
        if id.level == 0
            && let Some(list) = lists::fold(image, id, &history)?
        {
            for other in list.iter().take_while(|other| other.distance <= radius) {
                groups.join(id.slot.index(), other.slot.index());
            }
            if list.radius(k) <= radius {
                crowded.push(id.slot);
            }
            meter.advance(1)?;
        }
        Ok(())
    })?;
    let ruler = Ruler { config, version, radius };
    join_crowds(&mut groups, &crowded, &ruler, meter)?;
    let found = items_by_group(&mut groups, &ruler, meter)?;
    meter.finish()?;
    Ok(found)
}

fn join_crowds(
    groups: &mut Components,
    crowded: &[Slot],
    ruler: &Ruler<'_>,
    meter: &mut Meter,
) -> Result<()> {
    let mut crowds = BTreeMap::<usize, Vec<Slot>>::new();
    for &slot in crowded {
        crowds.entry(groups.root(slot.index())).or_default().push(slot);
    }
    let mut earlier: Vec<(usize, Ball)> = Vec::with_capacity(crowds.len());
    for (root, members) in crowds {
        let mut ball = Ball::around(members, ruler)?;
        for (other_root, other) in &mut earlier {
            if !groups.are_joined(root, *other_root) && ball.touches(other, ruler, meter)? {
                groups.join(root, *other_root);
            }
        }
        earlier.push((root, ball));
    }
    Ok(())
}

fn items_by_group(groups: &mut Components, ruler: &Ruler<'_>, meter: &mut Meter) -> Result<Vec<Vec<Key>>> {
    let slots = ruler.version.image.segment.slots() as usize;
    let mut is_joined = vec![false; slots];
    for slot in 0..slots {
        let root = groups.root(slot);
        if root != slot {
            (is_joined[slot], is_joined[root]) = (true, true);
        }
    }
    let mut found = BTreeMap::<usize, Vec<Key>>::new();
    let mut first_of_node: Option<(Slot, Key)> = None;
    ruler.config.entries(&ruler.version.image).members(.., |slot, key, _| {
        if let Some((_, first)) = first_of_node.take_if(|(earlier, _)| *earlier == slot)
            && ruler.distance(slot, slot)? <= ruler.radius
        {
            is_joined[slot.index()] = true;
            found.insert(slot.index(), vec![first]);
        }
        if is_joined[slot.index()] {
            found.entry(groups.root(slot.index())).or_default().push(key);
        } else {
            first_of_node = Some((slot, key));
        }
        meter.pulse().map(Continue)
    })?;
    let mut found: Vec<Vec<Key>> = found.into_values().collect();
    for group in &mut found {
        group.sort_unstable();
    }
    found.sort_unstable_by(|a, b| b.len().cmp(&a.len()).then_with(|| a.cmp(b)));
    Ok(found)
}
