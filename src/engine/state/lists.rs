//! Between the graph's lists and edits and the bytes that the store keeps.

use std::ops::Range;

use crate::graph::{Amendment, Edit, NeighborList};
use crate::node::{ListId, Slot};
use crate::store::{Batch, Change, History, Image};
use crate::{Error, Result};

pub(crate) fn write_edit(batch: &mut Batch, id: ListId, edit: &Edit) {
    match edit {
        Edit::Create(list) => batch.list(id, Change::Put, |out| list.encode(out)),
        Edit::Amend(amendment) => batch.list(id, Change::Amend, |out| amendment.encode(out)),
        Edit::Delete => batch.list(id, Change::Delete, |_| ()),
    }
}

/// The list that a history leads to. It is safe to index by its slots.
pub(crate) fn fold(image: &Image, id: ListId, history: &History<'_>) -> Result<Option<NeighborList>> {
    let Some(whole) = history.whole else {
        return if history.amendments.is_empty() { Ok(None) } else { Err(broken(image, id)) };
    };
    let amended = NeighborList::decode(whole).and_then(|mut list| {
        history.amendments.iter().try_for_each(|bytes| Amendment::decode(bytes)?.apply(&mut list))?;
        Some(list)
    });
    let slots = image.segment.slots() as usize;
    amended
        .filter(|list| id.slot.index() < slots && list.is_plausible(slots))
        .map(Some)
        .ok_or_else(|| broken(image, id))
}

/// Loads the list of a node that an edge or an item leads to.
pub(crate) fn require(image: &Image, id: ListId) -> Result<NeighborList> {
    image.list(id, |history| fold(image, id, &history))?.ok_or_else(|| broken(image, id))
}

/// The lists that a run of slots has on level 0, in order. This is several times quicker than loading each.
pub(crate) fn visit_run(
    image: &Image,
    slots: Range<u32>,
    mut visit: impl FnMut(Slot, &NeighborList),
) -> Result<()> {
    let ids: Vec<_> = slots.map(|slot| ListId::new(0, Slot(slot))).collect();
    image.lists_among(&ids, |id, history| {
        if let Some(list) = fold(image, id, &history)? {
            visit(id.slot, &list);
        }
        Ok(())
    })
}

pub(crate) fn broken(image: &Image, id: ListId) -> Error {
    Error::damaged(image.tables_path(), format!("{id} is missing or malformed"))
}
