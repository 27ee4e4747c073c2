//! The core's innermost loops on generated data, on one thread: `cargo bench`.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use peptally_core::isobaric::{nnls, reporters};
use peptally_core::openswath::profiles::cross_correlation::Standardised;
use peptally_core::signal::extraction::{EdgePeaks, Filter, Method, Target, Traces};
use peptally_core::signal::peaks::{Peaks, Spectra};
use peptally_core::signal::picking::{BorderMethod, Picker, Precision, Settings};
use peptally_core::signal::smoothing::{Gauss, SavitzkyGolay};
use peptally_core::signal::spectrum_map::{Gate, SpectrumMap};
use peptally_core::signal::trace::Trace;

const CHANNELS: usize = 16;
const SPECTRA: usize = 1000;
const PEAKS: usize = 500;
/// Enough traces that the processor cannot learn their branches.
const TRACES: usize = 500;
const POINTS: usize = 100;

/// Numbers from 0 to 1, the same on every run.
fn uniform() -> impl FnMut() -> f64 {
    let mut state = 1_u64;
    move || {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (state >> 11) as f64 / (1_u64 << 53) as f64
    }
}

/// The m/z and intensities of all spectra, each from 100 to 1,100.
fn spectra() -> (Vec<f64>, Vec<f64>) {
    let (mut draw, step) = (uniform(), 1000.0 / PEAKS as f64);
    let peak = |i| (100.0 + step * ((i % PEAKS) as f64 + draw()), 1e4 * draw());
    (0..SPECTRA * PEAKS).map(peak).unzip()
}

/// The times, and the intensities of all traces: each has one peak on noise.
fn traces() -> (Vec<f64>, Vec<f32>) {
    let time: Vec<f64> = (0..POINTS).map(|i| 1.5 * i as f64).collect();
    let mut draw = uniform();
    let point = |i: usize| {
        let distance = (time[i % POINTS] - 75.0) / 5.0;
        (1e4 * (-0.5 * distance * distance).exp() + 500.0 * draw()) as f32
    };
    let intensity = (0..TRACES * POINTS).map(point).collect();
    (time, intensity)
}

fn isobaric(criterion: &mut Criterion) {
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1);
    let pool = one_thread.build().expect("a thread can be started");
    let (mz, intensity) = &spectra();
    let offsets: &Vec<i64> = &(0..=SPECTRA).map(|i| (i * PEAKS) as i64).collect();
    let spectra = Spectra {
        mz,
        intensity,
        offsets,
    };
    let chosen: Vec<i64> = (0..SPECTRA as i64).collect();
    let channels: Vec<f64> = (0..CHANNELS).map(|i| 126.0 + 0.5 * i as f64).collect();
    criterion.bench_function("peak matching, 1,000 spectra", |bencher| {
        bencher.iter(|| pool.install(|| reporters::extract(spectra, &chosen, &channels, 0.1)));
    });

    // Each channel leaks into its neighbours, and every fifth is empty, so the bounds take hold.
    let share = |cell: usize| match (cell / CHANNELS).abs_diff(cell % CHANNELS) {
        0 => 0.92,
        2 => 0.04,
        _ => 0.0,
    };
    let matrix: Vec<f64> = (0..CHANNELS * CHANNELS).map(share).collect();
    let mut observed = intensity[..SPECTRA * CHANNELS].to_vec();
    observed.iter_mut().step_by(5).for_each(|y| *y = 0.0);
    criterion.bench_function("NNLS, 1,000 spectra", |bencher| {
        bencher.iter(|| pool.install(|| nnls::solve_rows(&matrix, CHANNELS, &observed)));
    });
}

fn extraction(criterion: &mut Criterion) {
    let ((mz, intensity), mut map) = (spectra(), SpectrumMap::default());
    for (i, (mz, intensity)) in mz.chunks(PEAKS).zip(intensity.chunks(PEAKS)).enumerate() {
        map.insert(1.5 * i as f64, Peaks { mz, intensity }, &[]);
    }
    let mut draw = uniform();
    let target = |_| {
        let (mz, earliest) = (100.0 + 1000.0 * draw(), 1350.0 * draw());
        Target {
            mz,
            half_width: 0.025,
            earliest,
            latest: earliest + 150.0,
            gate: Gate::OPEN,
        }
    };
    let targets: Vec<Target> = (0..TRACES).map(target).collect();
    let method = Method {
        extraction_function: Filter::Tophat,
        edge_peaks: EdgePeaks::Once,
    };
    let mut traces = Traces::default();
    criterion.bench_function("extraction, 500 traces", |bencher| {
        bencher.iter(|| black_box(&mut traces).extract(&map, targets.iter().copied(), method));
    });
}

fn each_trace(criterion: &mut Criterion, name: &str, mut work: impl FnMut(Trace, &mut Vec<f32>)) {
    let ((time, all), mut out) = (&traces(), Vec::new());
    criterion.bench_function(&format!("{name}, 500 traces"), |bencher| {
        bencher.iter(|| {
            for intensity in all.chunks(POINTS) {
                work(Trace { time, intensity }, black_box(&mut out));
            }
        });
    });
}

fn chromatograms(criterion: &mut Criterion) {
    let (polynomial, gauss) = (SavitzkyGolay::new(11, 3), Gauss::new(30.0));
    each_trace(criterion, "Savitzky-Golay smoothing", |trace, out| {
        polynomial.smooth(trace.intensity, out)
    });
    each_trace(criterion, "Gaussian smoothing", |trace, out| {
        gauss.smooth(trace, out)
    });

    let mut picker = Picker::new(&Settings {
        sgolay_frame_length: 11,
        sgolay_polynomial_order: 3,
        use_gauss: false,
        gauss_width: 30.0,
        peak_width: -1.0,
        signal_to_noise: 0.1,
        apex_signal_to_noise: 1.0,
        noise_min_points: 10,
        remove_overlapping_peaks: true,
        method: BorderMethod::Corrected,
        crawdad_width: 6.0,
        border_precision: Precision::Double,
    });
    each_trace(criterion, "smoothing and picking", |trace, smoothed| {
        picker.smooth(trace, smoothed);
        black_box(picker.pick(trace, smoothed).count());
    });

    let mut profiles = Standardised::default();
    each_trace(criterion, "cross-correlation", |trace, _| {
        profiles.reset(20);
        profiles.push(&trace.intensity[40..60]);
        profiles.push(&trace.intensity[43..63]);
        black_box(profiles.correlate(0, 1));
    });
}

criterion_group!(kernels, isobaric, extraction, chromatograms);
criterion_main!(kernels);
