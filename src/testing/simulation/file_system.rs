//! What a disk holds, and what it may hold after a power cut.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;

use super::recorder::{Action, Event};

const PAGE: usize = 4096;

#[derive(Clone)]
enum FileChange {
    /// Whole pages, as the system would write them back.
    Pages {
        offset: usize,
        bytes: Arc<[u8]>,
    },
    Length(usize),
}

#[derive(Clone, Default)]
struct File {
    durable: Arc<Vec<u8>>,
    current: Arc<Vec<u8>>,
    unsynced: Vec<FileChange>,
}

/// Gives each name to a node, or takes it away, as one step.
#[derive(Clone)]
struct NameChange(Vec<(OsString, Option<usize>)>);

type Names = BTreeMap<OsString, usize>;

#[derive(Clone, Default)]
struct Folder {
    durable: Names,
    current: Names,
    unsynced: Vec<NameChange>,
}

#[derive(Clone)]
enum Node {
    File(File),
    Folder(Folder),
}

/// Node 0 is the root. Paths are relative to it.
#[derive(Clone)]
pub(crate) struct FileSystem(Vec<Node>);

impl Default for FileSystem {
    fn default() -> Self {
        Self(vec![Node::Folder(Folder::default())])
    }
}

impl NameChange {
    fn apply(&self, names: &mut Names) {
        for (name, node) in &self.0 {
            match node {
                Some(node) => names.insert(name.clone(), *node),
                None => names.remove(name),
            };
        }
    }
}

impl File {
    fn write(&mut self, offset: usize, bytes: &[u8]) {
        let (current, end) = (Arc::make_mut(&mut self.current), offset + bytes.len());
        if end > current.len() {
            current.resize(end, 0);
            self.unsynced.push(FileChange::Length(end));
        }
        current[offset..end].copy_from_slice(bytes);
        let pages = offset / PAGE * PAGE..end.next_multiple_of(PAGE).min(current.len());
        self.unsynced.push(FileChange::Pages { offset: pages.start, bytes: current[pages].into() });
    }

    fn sync(&mut self) {
        let durable = Arc::make_mut(&mut self.durable);
        for change in self.unsynced.drain(..) {
            match change {
                FileChange::Length(length) => durable.resize(length, 0),
                FileChange::Pages { offset, bytes } => put(durable, offset, &bytes),
            }
        }
        durable.resize(self.current.len(), 0);
    }

    /// The pages stay readable, and no later sync writes them. Half the time none has reached the disk.
    fn fail_sync(&mut self, rng: &mut Rng) {
        if rng.bool() {
            self.durable = Arc::new(self.after_power_cut(rng));
        }
        self.unsynced.retain(|change| matches!(change, FileChange::Length(_)));
    }

    /// Each unsynced sector is kept, dropped or garbled, and each change of length kept or dropped.
    fn after_power_cut(&self, rng: &mut Rng) -> Vec<u8> {
        let sector = if rng.bool() { 512 } else { PAGE };
        let (kept, garbled) = [(1.0, 0.0), (0.0, 0.0), (0.9, 0.02), (0.5, 0.1), (0.3, 0.6)][rng.usize(..5)];
        let (mut bytes, mut length) = (self.durable.to_vec(), self.durable.len());
        for change in &self.unsynced {
            match change {
                FileChange::Length(new) if rng.f32() < kept + garbled => {
                    length = *new;
                    bytes.truncate(length);
                }
                FileChange::Length(_) => {}
                FileChange::Pages { offset, bytes: pages } => {
                    for (offset, written) in (*offset..).step_by(sector).zip(pages.chunks(sector)) {
                        let fate = rng.f32();
                        if fate < kept + garbled {
                            put(&mut bytes, offset, written);
                        }
                        if fate < garbled {
                            rng.fill(&mut bytes[offset..offset + written.len()]);
                        }
                    }
                }
            }
        }
        bytes.resize(length, 0);
        bytes
    }
}

fn put(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    file.resize(file.len().max(offset + bytes.len()), 0);
    file[offset..offset + bytes.len()].copy_from_slice(bytes);
}

impl FileSystem {
    fn find(&self, path: &Path) -> Option<usize> {
        path.iter().try_fold(0, |node, name| match &self.0[node] {
            Node::Folder(folder) => folder.current.get(name).copied(),
            Node::File(_) => None,
        })
    }

    /// The paths are all in one directory.
    fn name(&mut self, names: &[(&Path, Option<usize>)]) {
        let change = NameChange(
            names.iter().filter_map(|(path, node)| Some((path.file_name()?.into(), *node))).collect(),
        );
        let path = names[0].0;
        if let Some(Node::Folder(folder)) =
            path.parent().and_then(|parent| self.find(parent)).map(|node| &mut self.0[node])
        {
            change.apply(&mut folder.current);
            folder.unsynced.push(change);
        }
    }

    pub fn apply(&mut self, Event { path, action, .. }: &Event) {
        let found = self.find(path);
        match (action, found.map(|node| &mut self.0[node])) {
            (Action::Create | Action::CreateDirectory, None) => {
                let is_file = matches!(action, Action::Create);
                self.0.push(if is_file {
                    Node::File(File::default())
                } else {
                    Node::Folder(Folder::default())
                });
                self.name(&[(path, Some(self.0.len() - 1))]);
            }
            (Action::Rename(to), Some(_)) => self.name(&[(path, None), (to, found)]),
            (Action::Exchange(other), Some(_)) => self.name(&[(path, self.find(other)), (other, found)]),
            (Action::Remove, Some(_)) => self.name(&[(path, None)]),
            (Action::Write(offset, bytes), Some(Node::File(file))) => file.write(*offset, bytes),
            (Action::SetLength(length), Some(Node::File(file))) => {
                Arc::make_mut(&mut file.current).resize(*length, 0);
                file.unsynced.push(FileChange::Length(*length));
            }
            (Action::Sync(_), Some(Node::File(file))) => file.sync(),
            (Action::FailedSync(seed), Some(Node::File(file))) => file.fail_sync(&mut Rng::with_seed(*seed)),
            (Action::Sync(_), Some(Node::Folder(folder))) => {
                (folder.durable, folder.unsynced) = (folder.current.clone(), Vec::new())
            }
            // The real operation failed too, or was on a file that has been removed.
            _ => {}
        }
    }

    pub fn after_power_cut(&self, rng: &mut Rng) -> Self {
        let mut after = Self(Vec::new());
        self.copy_surviving(0, &mut after, rng);
        after
    }

    fn copy_surviving(&self, node: usize, after: &mut Self, rng: &mut Rng) -> usize {
        let number = after.0.len();
        after.0.push(Node::File(File::default()));
        after.0[number] = match &self.0[node] {
            Node::File(file) => {
                let bytes = if file.unsynced.is_empty() {
                    file.durable.clone()
                } else {
                    Arc::new(file.after_power_cut(rng))
                };
                Node::File(File { durable: bytes.clone(), current: bytes, unsynced: Vec::new() })
            }
            Node::Folder(folder) => {
                let mut names = folder.durable.clone();
                folder.unsynced.iter().filter(|_| rng.bool()).for_each(|change| change.apply(&mut names));
                names.values_mut().for_each(|child| *child = self.copy_surviving(*child, after, rng));
                Node::Folder(Folder { durable: names.clone(), current: names, unsynced: Vec::new() })
            }
        };
        number
    }

    /// Writes what a process would see into `root`, an empty directory.
    pub fn materialize(&self, root: &Path) -> std::io::Result<()> {
        let mut waiting = vec![(0, root.to_owned())];
        while let Some((node, path)) = waiting.pop() {
            match &self.0[node] {
                Node::File(file) => std::fs::write(path, &*file.current)?,
                Node::Folder(folder) => {
                    std::fs::create_dir_all(&path)?;
                    waiting.extend(folder.current.iter().map(|(name, &child)| (child, path.join(name))));
                }
            }
        }
        Ok(())
    }

    /// With one directory of these files, all durable.
    #[cfg(any(test, fuzzing))]
    pub fn with_folder(name: &str, files: &[(String, Vec<u8>)]) -> Self {
        let folder = |names: Names| {
            Node::Folder(Folder { durable: names.clone(), current: names, unsynced: Vec::new() })
        };
        let mut nodes = vec![
            folder([(name.into(), 1)].into()),
            folder(files.iter().map(|(name, _)| name.into()).zip(2..).collect()),
        ];
        for (_, bytes) in files {
            let bytes = Arc::new(bytes.clone());
            nodes.push(Node::File(File { durable: bytes.clone(), current: bytes, unsynced: Vec::new() }));
        }
        Self(nodes)
    }
}
