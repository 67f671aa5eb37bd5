//! Measures knndb on one data set, and prints one JSON object a line. `benches/run.py` drives it.
//!
//!     cargo bench --bench measure -- EXPERIMENT SET_DIR DB_DIR [NAME=VALUE ...]

mod basic;
mod churn;
mod commits;
mod data;
mod indexed;
mod live;
#[cfg(knndb_paper)]
mod paper;
mod processes;
mod recall;
mod space;
mod system;

use std::collections::HashMap;
use std::path::PathBuf;

use knndb::{Options, Schema};
use serde_json::Value;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

type Experiment = fn(&Setup) -> Outcome;

const EXPERIMENTS: &[(&str, Experiment)] = &[
    ("build", basic::build),
    ("search", basic::search),
    ("passes", basic::passes),
    ("first", basic::first),
    ("graph", basic::graph),
    ("threads", basic::threads),
    ("distances", basic::distances),
    #[cfg(knndb_paper)]
    ("paper_rules", paper::rules),
    ("findable", basic::findable),
    ("filters", basic::filters),
    ("indexed", indexed::search),
    ("index_cost", indexed::cost),
    ("processes", processes::beside),
    ("writer", processes::write),
    ("churn", churn::churn),
    ("commits", commits::commits),
    ("open", commits::open),
    ("cold", commits::cold),
    ("recovery", commits::recovery),
    ("beside", live::beside),
    ("soak", live::soak),
    ("memory", space::memory),
    ("disk", space::disk),
];

struct Setup {
    experiment: String,
    set: PathBuf,
    db: PathBuf,
    settings: HashMap<String, usize>,
}

impl Setup {
    fn get(&self, name: &str, default: usize) -> usize {
        self.settings.get(name).copied().unwrap_or(default)
    }

    /// One thread unless `threads` is given; the default budget unless `memory` is, in MiB.
    fn options(&self) -> Options {
        let options = Options::new().threads(self.get("threads", 1)).online(self.get("online", 0) == 1);
        self.settings.get("memory").map_or(options.clone(), |mebibytes| options.memory(mebibytes << 20))
    }

    fn schema(&self, schema: &Schema) -> Schema {
        let (effort, depth) =
            (self.get("effort", schema.insert_effort), self.get("depth", schema.propagation_depth));
        schema.clone().insert_effort(effort).propagation_depth(depth)
    }

    /// Prints one line, made of the settings and the fields of `parts`.
    fn report(&self, parts: impl IntoIterator<Item = Value>) {
        let mut line = serde_json::json!(self.settings);
        line["experiment"] = self.experiment.as_str().into();
        line["set"] = self.set.file_name().map(|name| name.to_string_lossy()).into();
        for (name, value) in parts.into_iter().filter_map(|part| part.as_object().cloned()).flatten() {
            line[name] = value;
        }
        println!("{line}");
    }
}

fn main() -> Outcome {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let names: Vec<_> = EXPERIMENTS.iter().map(|(name, _)| *name).collect();
    let [experiment, set, db, settings @ ..] = &arguments[..] else {
        eprintln!("usage: measure {} SET_DIR DB_DIR [NAME=VALUE ...]", names.join("|"));
        return Ok(());
    };
    let (_, run) = EXPERIMENTS.iter().find(|(name, _)| name == experiment).ok_or("no such experiment")?;
    let setting = |setting: &String| -> Outcome<(String, usize)> {
        let (name, value) = setting.split_once('=').ok_or("expected NAME=VALUE")?;
        Ok((name.into(), value.parse()?))
    };
    let settings = settings.iter().map(setting).collect::<Outcome<_>>()?;
    run(&Setup { experiment: experiment.clone(), set: set.into(), db: db.into(), settings })
}
