//! The steps between matrix products, in place and without branches so that the compiler vectorises them.
//!
//! candle's own kernels call libm for every element, and share one thread pool that all texts would queue for.

use candle_core::{CpuStorage, InplaceOp1, Layout, Result, Tensor, bail};

/// Applies `change` to each row of a tensor that was just computed.
pub(crate) fn for_each_row(tensor: &Tensor, change: impl Fn(&mut [f32])) -> Result<()> {
    tensor.inplace_op1(&EachRow(change))
}

struct EachRow<F>(F);

impl<F: Fn(&mut [f32])> InplaceOp1 for EachRow<F> {
    fn name(&self) -> &'static str {
        "each-row"
    }

    fn cpu_fwd(&self, storage: &mut CpuStorage, layout: &Layout) -> Result<()> {
        let (CpuStorage::F32(values), Some((start, end)), Some(&width @ 1..)) =
            (storage, layout.contiguous_offsets(), layout.dims().last())
        else {
            bail!("expected contiguous rows of f32");
        };
        values[start..end].chunks_exact_mut(width).for_each(&self.0);
        Ok(())
    }
}

pub(crate) fn add(row: &mut [f32], bias: &[f32]) {
    for (value, bias) in row.iter_mut().zip(bias) {
        *value += bias;
    }
}

/// Replaces each x with GELU(x) = x Φ(x). erf is from Abramowitz and Stegun's formula 7.1.26, which is within 1.5e-7.
pub(crate) fn gelu(row: &mut [f32]) {
    for x in row {
        let z = x.abs() * std::f32::consts::FRAC_1_SQRT_2;
        let t = 1.0 / (1.0 + 0.327_591_1 * z);
        let series = t * (0.254_829_6 + t * (-0.284_496_72 + t * (1.421_413_8 + t * (-1.453_152_1 + t * 1.061_405_4))));
        let positive_part = if *x > 0.0 { *x } else { 0.0 };
        *x = positive_part - 0.5 * x.abs() * series * exp_of_negative(-z * z);
    }
}

/// Replaces the row with the softmax of `scale` times the row.
pub(crate) fn softmax(row: &mut [f32], scale: f32) {
    let largest = row.iter().fold(f32::MIN, |largest, value| if *value > largest { *value } else { largest });
    for value in row.iter_mut() {
        *value = exp_of_negative((*value - largest) * scale);
    }
    let share = 1.0 / row.iter().sum::<f32>();
    for value in row {
        *value *= share;
    }
}

/// eˣ for x ≤ 0, as 2ⁿ eʳ with |r| ≤ ln(2) / 2 and a Taylor series for eʳ.
#[inline(always)]
fn exp_of_negative(x: f32) -> f32 {
    // Adding 1.5 × 2²³ rounds a float to an integer, and leaves that integer in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    // ln 2 as the sum of a short fraction, whose product with n is exact, and the remainder.
    const LN_2: [f32; 2] = [355.0 / 512.0, -2.121_944_4e-4];
    // e⁻⁵⁰ is far enough above the subnormal numbers, which are slow, that products stay clear of them too.
    let x = if x < -50.0 { -50.0 } else { x };
    let rounded = x * std::f32::consts::LOG2_E + ROUNDER;
    let n = rounded - ROUNDER;
    let r = x - n * LN_2[0] - n * LN_2[1];
    let series =
        1.0 + r * (1.0 + r * (0.5 + r * (1.0 / 6.0 + r * (1.0 / 24.0 + r * (1.0 / 120.0 + r * (1.0 / 720.0))))));
    series * f32::from_bits(rounded.to_bits().wrapping_add(127) << 23)
}

#[cfg(test)]
mod tests {
    use candle_core::Device;

    use super::*;

    fn assert_close(ours: &[f32], candles: Result<Tensor>, tolerance: f32) {
        for (ours, candles) in ours.iter().zip(candles.unwrap().to_vec1::<f32>().unwrap()) {
            assert!((ours - candles).abs() <= tolerance, "{ours} for {candles}");
        }
    }

    #[test]
    fn the_kernels_agree_with_candles() {
        let inputs: Vec<f32> = (-2000..=2000).map(|i| i as f32 / 100.0).chain([-1e4]).collect();
        let tensor = Tensor::new(&inputs[..], &Device::Cpu).unwrap();
        let mut activated = inputs.clone();
        let mut weights = inputs;
        gelu(&mut activated);
        assert_close(&activated, tensor.gelu_erf(), 1e-6);
        softmax(&mut weights, 4.0);
        assert_close(&weights, candle_nn::ops::softmax_last_dim(&(tensor * 4.0).unwrap()), 1e-7);
    }
}
