//! The core of a server on an async runtime: searches, writes, a health check and a clean shutdown.
//!
//! Every call of knndb blocks, so each runs on the runtime's blocking threads, with a clone of the handle.

use std::time::Duration;

use knndb::{Database, Error, Hit, Metric, Options, Result, Schema};
use tokio::task::{JoinSet, spawn_blocking};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

const CLIENTS: u64 = 8;
const REQUESTS: u64 = 25;

#[derive(Clone)]
struct Service(Database);

impl Service {
    async fn blocking<T: Send + 'static>(
        &self,
        call: impl FnOnce(Database) -> Result<T> + Send + 'static,
    ) -> Outcome<T> {
        let db = self.0.clone();
        Ok(spawn_blocking(move || call(db)).await??)
    }

    async fn search(&self, query: Vec<f32>) -> Outcome<Vec<Hit>> {
        self.blocking(move |db| db.search(query, 3)).await
    }

    /// Holds a transaction across an `await`. Under overload it fails with [`Error::Busy`], and does not pile up.
    async fn store(&self, key: u64) -> Outcome {
        let begin = |db: Database| Ok(db.begin_write_timeout(Duration::from_secs(30))?.into_owned());
        let mut transaction = self.blocking(begin).await?;
        let vector = embed(key).await;
        self.blocking(move |_| {
            transaction.insert(key, vector)?;
            transaction.commit()
        })
        .await
    }

    /// What a load balancer would ask. A database whose writes have stopped must be reopened.
    async fn health(&self) -> Outcome<String> {
        let stats = self.blocking(|db| db.stats()).await?;
        match (stats.stopped, stats.last_background_failure) {
            (Some(cause), _) => Err(format!("unhealthy: {cause}").into()),
            (None, Some(failure)) => Ok(format!("degraded: {failure}")),
            (None, None) => Ok(format!("healthy at commit {}", stats.commit_number)),
        }
    }
}

/// Stands for a call to a model.
async fn embed(key: u64) -> Vec<f32> {
    tokio::time::sleep(Duration::from_millis(1)).await;
    vec![key as f32, (key as f32).sin()]
}

async fn client(service: Service, number: u64) -> Outcome {
    for key in number * REQUESTS..(number + 1) * REQUESTS {
        while let Err(error) = service.store(key).await {
            if !matches!(error.downcast_ref(), Some(Error::Busy)) {
                return Err(error);
            }
        }
        assert_eq!(service.search(embed(key).await).await?[0].key, key.into());
    }
    Ok(())
}

async fn serve(db: Database) -> Outcome {
    let service = Service(db);
    let mut requests: JoinSet<_> = (0..CLIENTS).map(|number| client(service.clone(), number)).collect();
    // To shut down, take no more requests and let those under way end. The last handle then closes the files.
    while let Some(finished) = requests.join_next().await {
        finished??;
        println!("{}", service.health().await?);
    }
    Ok(spawn_blocking(move || service.0.close()).await??)
}

fn main() -> Outcome {
    let folder = tempfile::tempdir()?;
    // A server that is restarted may have to wait for its predecessor.
    let options = Options::new().wait(Duration::from_secs(10));
    let db = options.open_or_create(folder.path(), Schema::new(2, Metric::L2))?;
    tokio::runtime::Builder::new_multi_thread().enable_time().build()?.block_on(serve(db))?;

    let stats = Database::open(folder.path())?.stats()?;
    assert_eq!((stats.items, stats.recovered_commits), (CLIENTS * REQUESTS, 0));
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
