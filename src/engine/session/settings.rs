//! What a handle was opened with, and the threads and memory that follow from it.

use std::convert::Infallible;
use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crate::engine::state::{Budget, Config, Shares};
use crate::store::{Directory, Disk};
use crate::system::{Background, PerProcess, Workers, memory_limit};
use crate::vector::{CustomMetric, Measure};
use crate::{Error, Result, Schema};

const DEFAULT_MEMORY: usize = 2 << 30;
const MIN_MEMORY: usize = 4 << 20;
const MAX_THREADS: usize = 1024;

/// The default budget is at most this part of the process's limit. The application needs memory too, and the
/// mapped files are charged to it.
const LIMIT_DIVISOR: u64 = 4;

pub(crate) struct Resources {
    pub workers: Workers,
    pub background: Background,
    pub shares: Arc<Shares>,
}

/// The resources of several handles, made when the first is opened.
#[derive(Clone)]
pub(crate) struct Group(Arc<PerProcess<OnceLock<Arc<Resources>>>>);

impl Default for Group {
    fn default() -> Self {
        Self(Arc::new(PerProcess::new(OnceLock::new())))
    }
}

impl fmt::Debug for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Group")
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub read_only: bool,
    pub memory: Option<usize>,
    pub threads: Option<usize>,
    pub group: Option<Group>,
    pub skips_syncs: bool,
    pub online: bool,
    pub wait: Duration,
    pub custom_metric: Option<CustomMetric>,
    pub disk: Disk,
    /// Makes the log, the queue and a wave fill after a few items, for tests.
    pub miniature: bool,
    /// Maintenance runs only when it is called or cannot wait. Simulations need that to repeat.
    pub lacks_background: bool,
}

impl Settings {
    pub fn resources(&self) -> Result<Arc<Resources>> {
        if let Some(bytes) = self.memory.filter(|&bytes| bytes < MIN_MEMORY) {
            return Err(Error::InvalidSettings(format!(
                "the memory budget must be at least 4 MiB, found {bytes} bytes"
            )));
        }
        if let Some(threads) = self.threads.filter(|threads| !(1..=MAX_THREADS).contains(threads)) {
            return Err(Error::InvalidSettings(format!(
                "threads must be from 1 to {MAX_THREADS}, found {threads}"
            )));
        }
        let make = || {
            let threads =
                self.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
            let shares = Shares::new(self.memory.unwrap_or_else(default_memory), self.group.is_some());
            Arc::new(Resources { workers: Workers::new(threads), background: Background::default(), shares })
        };
        let Some(Group(group)) = &self.group else { return Ok(make()) };
        let Ok(resources) = group.get_or_make(|_| Ok::<_, Infallible>(OnceLock::new()));
        Ok(resources.get_or_init(make).clone())
    }

    pub fn config(&self, resources: &Resources, schema: Schema) -> Result<Config> {
        let measure = Measure::new(schema.element, &schema.metric, self.custom_metric.as_ref())?;
        let budget = Budget::new(&resources.shares, &schema, self.read_only, self.miniature);
        Ok(Config { schema, measure, budget, online: self.online, distance_computations: 0.into() })
    }

    pub fn config_of(&self, resources: &Resources, directory: &Directory) -> Result<Config> {
        let senseless = || Error::damaged(&directory.manifest_path(), "its schema makes no sense");
        self.config(resources, Schema::from_stored(&directory.schema).ok_or_else(senseless)?)
    }
}

fn default_memory() -> usize {
    memory_limit()
        .map_or(DEFAULT_MEMORY, |limit| ((limit / LIMIT_DIVISOR) as usize).clamp(MIN_MEMORY, DEFAULT_MEMORY))
}
