//! Scored peak groups, under the names that OpenSWATH gives its scores.

use super::profiles::integration::Shape;
use super::settings::{ElutionWeight, Model, Scoring};
use crate::signal::columns::row;

row! {
    Feature {
        assay, rt, left, right, seed_apex,
        /// The score that the features of an assay are ranked by.
        quality,
        intensity, peak_apices_sum, ms1_area_intensity, ms1_apex_intensity, total_xic,
        peak_quality,
        /// Position among the assay's traces.
        outlier,
        nr_peaks, var_intensity_score, sn_ratio, var_log_sn_score,
        norm_rt, assay_rt, delta_rt, rt_score, var_norm_rt_score,
        var_xcorr_coelution, var_xcorr_coelution_weighted, var_xcorr_shape, var_xcorr_shape_weighted,
        var_mi_score, var_mi_weighted_score, total_mi, var_mi_ratio_score,
        var_library_corr, var_library_rmsd, var_library_rootmeansquare, var_library_sangle,
        var_library_dotprod, var_library_manhattan,
        var_massdev_score, var_massdev_score_weighted,
        var_isotope_correlation_score, var_isotope_overlap_score,
        var_bseries_score, var_yseries_score, var_manhatt_score, var_dotprod_score,
        var_ms1_xcorr_coelution, var_ms1_xcorr_coelution_contrast, var_ms1_xcorr_coelution_combined,
        var_ms1_xcorr_shape, var_ms1_xcorr_shape_contrast, var_ms1_xcorr_shape_combined,
        var_ms1_mi_score, var_ms1_mi_contrast_score, var_ms1_mi_combined_score,
        var_ms1_ppm_diff, var_ms1_isotope_correlation, var_ms1_isotope_overlap,
        var_elution_model_fit_score, xx_lda_prelim_score, main_var_xx_swath_prelim_score,
    }
}

row! {
    /// One trace within one feature. It has either a transition or an MS1 isotope.
    Part {
        feature, transition, isotope, mz, area, height, apex, width_at_50, total_xic, total_mi, log_sn,
        masserror_ppm,
    }
}

row! {
    /// A point of a part's elution profile.
    ProfilePoint { part, rt, intensity }
}

row! {
    MobilityScores {
        var_im_xcorr_shape, var_im_xcorr_coelution, var_im_delta_score, var_im_ms1_delta_score,
        im_drift, im_drift_weighted, im_delta, im_ms1_drift, im_ms1_delta,
    }
}

row! {
    SonarScores {
        var_sonar_lag, var_sonar_shape, var_sonar_log_sn, var_sonar_log_diff, var_sonar_log_trend,
        var_sonar_rsq,
    }
}

row! {
    /// One identifying transition within one feature.
    Identifying {
        feature, transition, area, height, apex, width_at_50, total_xic, total_mi,
        intensity_score, intensity_ratio_score, ind_log_intensity, ind_log_sn_score,
        ind_xcorr_coelution, ind_xcorr_shape, ind_mi_score, ind_mi_ratio_score,
        ind_massdev_score, ind_isotope_correlation, ind_isotope_overlap,
    }
}

#[derive(Default)]
pub struct Findings {
    pub features: Vec<Feature>,
    pub parts: Vec<Part>,
    /// One per part, if shape metrics were asked for.
    pub shapes: Vec<Shape>,
    pub profiles: Vec<ProfilePoint>,
    /// These two have one per feature, or none.
    pub mobility: Vec<MobilityScores>,
    pub sonar: Vec<SonarScores>,
    pub identifying: Vec<Identifying>,
    pub identifying_shapes: Vec<Shape>,
}

impl Feature {
    /// The two linear discriminants of OpenSWATH (Röst et al., Nat Biotechnol 2014). A score that
    /// was not computed counts as 0.
    pub fn add_preliminary_scores(&mut self, settings: &Scoring) {
        let weigh = |terms: &[(f64, f64)]| -> f64 {
            let known = terms.iter().filter(|(_, score)| !score.is_nan());
            known.fold(0.0, |sum, (weight, score)| sum + weight * score)
        };
        let (time, noise) = (
            (-7.054_963_84, self.var_norm_rt_score),
            (0.729_895_82, self.var_log_sn_score),
        );
        let sign = match settings.elution_model_weight {
            ElutionWeight::Positive => 1.0,
            ElutionWeight::Openms => -1.0,
        };
        self.xx_lda_prelim_score = match settings.scoring_model {
            Model::Default => weigh(&[
                (0.346_642_67, self.var_library_corr),
                (-2.987_007_22, self.var_library_rmsd),
                time,
                (-0.094_453_71, self.var_xcorr_coelution),
                (5.718_238_62, self.var_xcorr_shape),
                noise,
                (sign * 1.884_432_09, self.var_elution_model_fit_score),
            ]),
            Model::SingleTransition => weigh(&[
                time,
                noise,
                (1.084_432_09, self.var_elution_model_fit_score),
            ]),
        };
        self.main_var_xx_swath_prelim_score = weigh(&[
            (0.190_117_62, self.var_library_corr),
            (-2.472_989_14, self.var_library_rmsd),
            (-5.639_067_31, self.var_norm_rt_score),
            (-0.139_783_11, self.var_xcorr_coelution),
            (1.164_750_32, self.var_xcorr_shape),
            (0.617_120_54, self.var_log_sn_score),
            (0.626_401_33, self.var_isotope_correlation_score),
            (-0.360_069_25, self.var_isotope_overlap_score),
            (-0.088_140_03, self.var_massdev_score),
            (0.192_678_13, self.var_yseries_score),
        ]);
    }
}
