//! The settings by which a server picks a token from a model's choices.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::Serialize;

/// A sampler's settings, under the names that requests give them. A setting is `None` if it is not known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Sampler {
    /// The temperature. At 0 the sampler takes the likeliest token.
    pub temperature: Option<f64>,
    /// Only this many of the likeliest tokens can be picked. Below 1 there is no such limit.
    pub top_k: Option<f64>,
    /// Only the likeliest tokens that together have this probability can be picked.
    pub top_p: Option<f64>,
    /// A token can be picked only if its probability is at least this share of the likeliest token's.
    pub min_p: Option<f64>,
}

/// A text is not a sampler's settings.
#[derive(Debug, thiserror::Error)]
#[error("expected settings such as temperature=0.8,top_k=40,top_p=0.95,min_p=0.05, each at most once")]
pub struct ParseSamplerError;

impl Sampler {
    /// The names of the settings.
    pub const NAMES: [&str; 4] = ["temperature", "top_k", "top_p", "min_p"];

    /// The sampler that has `setting(name)` for each of [`Self::NAMES`].
    pub fn from_names(setting: impl FnMut(&str) -> Option<f64>) -> Self {
        let [temperature, top_k, top_p, min_p] = Self::NAMES.map(setting);
        Self { temperature, top_k, top_p, min_p }
    }

    fn get(&self, name: &str) -> Option<f64> {
        let values = [self.temperature, self.top_k, self.top_p, self.min_p];
        Self::NAMES.into_iter().zip(values).find(|(own, _)| *own == name)?.1
    }

    /// These settings, with those of `defaults` for the ones that are not known.
    #[must_use]
    pub fn or(self, defaults: Self) -> Self {
        Self::from_names(|name| self.get(name).or(defaults.get(name)))
    }

    /// These settings without the ones that `other` knows.
    #[must_use]
    pub fn except(self, other: Self) -> Self {
        Self::from_names(|name| self.get(name).filter(|_| other.get(name).is_none()))
    }

    /// The names of the settings that are not known.
    pub fn unstated(&self) -> Vec<&'static str> {
        Self::NAMES.into_iter().filter(|name| self.get(name).is_none()).collect()
    }
}

impl fmt::Display for Sampler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A server holds its settings in 32 bits, and reports 0.8 as 0.800000011920929.
        let known = Self::NAMES.into_iter().filter_map(|name| Some(format!("{name}={}", self.get(name)? as f32)));
        f.write_str(&Vec::from_iter(known).join(","))
    }
}

impl FromStr for Sampler {
    type Err = ParseSamplerError;

    fn from_str(text: &str) -> Result<Self, ParseSamplerError> {
        let mut sampler = Self::default();
        for setting in text.split(',') {
            let (name, value) = setting.split_once('=').ok_or(ParseSamplerError)?;
            let name = name.trim().replace('-', "_");
            let value = value.trim().parse().ok().filter(|value: &f64| value.is_finite()).ok_or(ParseSamplerError)?;
            let is_in_range = name == "top_k" || (value >= 0.0 && (value <= 1.0 || name == "temperature"));
            if !sampler.unstated().contains(&&*name) || !is_in_range {
                return Err(ParseSamplerError);
            }
            sampler = sampler.or(Self::from_names(|own| (own == name).then_some(value)));
        }
        Ok(sampler)
    }
}
