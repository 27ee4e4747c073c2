//! The thread pool in which every kernel runs.

use std::sync::{Arc, Mutex, PoisonError};

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

struct Pool {
    /// 0 stands for all cores.
    threads: usize,
    /// With the process that started it: a forked child inherits the pool but not its threads.
    running: Option<(u32, Arc<ThreadPool>)>,
}

static POOL: Mutex<Pool> = Mutex::new(Pool {
    threads: 0,
    running: None,
});

fn pool() -> Arc<ThreadPool> {
    let mut pool = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    if let Some((owner, running)) = &pool.running
        && *owner == process
    {
        return running.clone();
    }
    let built = ThreadPoolBuilder::new().num_threads(pool.threads).build();
    let running = Arc::new(built.expect("the system refused to start threads"));
    std::mem::forget(pool.running.replace((process, running.clone())));
    running
}

/// Runs `work` in the pool, without the GIL.
pub fn compute<T: Send>(py: Python, work: impl FnOnce() -> T + Send) -> T {
    let pool = pool();
    py.detach(|| pool.install(work))
}

#[pyfunction]
fn set_threads(threads: usize) -> usize {
    let mut pool = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    if threads != pool.threads {
        let inherited = pool
            .running
            .take()
            .filter(|(owner, _)| *owner != std::process::id());
        std::mem::forget(inherited);
    }
    std::mem::replace(&mut pool.threads, threads)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(set_threads, module)?)
}
