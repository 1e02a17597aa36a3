//! The text of `calibrate`.

use reprove::results::{CalibrateResult, SamplingPlan, SeededCalibration};

use super::{Printable, fields::Fields, preview::count};

impl Printable for CalibrateResult {
    fn text(&self) -> String {
        let Self { out, alpha, k, parts, worth, .. } = self;
        let percent = |share: f64| format!("{:.1}%", 100.0 * share);
        let mut text = Fields::default();
        text.add("wrote", format!("{out}: α = {alpha}, from {} questions", worth.questions));
        for (part, share) in parts.iter().zip(&worth.parts_found) {
            text.add("part", format!("`{part}`, found in {} of the samples", percent(*share)));
        }
        let rejected = percent(worth.honest_rejected);
        let at_most = percent(worth.honest_rejected_at_most);
        text.add(
            "honest",
            format!("{rejected} of these claims are rejected; of new ones at most {at_most}, with 95% confidence"),
        );
        text.add("calls", format!("{:.1} re-executions for an honest claim on average, and at most {k}", worth.calls));
        let forgeries = [
            (worth.other_inputs_caught, "answers to another input"),
            (worth.edits_caught, "edits to one number, name or word"),
            (worth.part_edits_caught, "the edits that change a named part"),
        ];
        for (caught, kind) in forgeries {
            text.add_each("catches", caught.map(|share| format!("{} of {kind}", percent(share))));
        }
        text.add("note", "These rates hold for new questions from the same source, while the stage stays as it is.");
        text.finish()
    }
}

impl Printable for SeededCalibration {
    fn text(&self) -> String {
        let Self { out, reference_bytes, concurrency, .. } = self;
        let prompts = count(reference_bytes.len(), "reference prompt");
        let longest = reference_bytes.last().unwrap_or(&0);
        let under_load = match concurrency {
            0 | 1 => "not tried; that takes several prompts, and --concurrency above 1".to_owned(),
            _ => format!("the same again, with {concurrency} requests at once"),
        };
        let mut text = Fields::default();
        text.add("wrote", format!("{out}: seeded, with {prompts} of up to {longest} bytes"));
        text.add("alone", "each prompt gave the same result twice").add("under load", under_load);
        text.add("note", "Calibrate again after any change to the server's weights, build, settings or hardware.");
        text.finish()
    }
}

impl Printable for SamplingPlan {
    fn text(&self) -> String {
        format!(
            "Sampling makes {}: {} for each of {}.",
            reprove_host::count(self.calls, "call"),
            self.samples_each,
            reprove_host::count(self.inputs, "input")
        )
    }
}
