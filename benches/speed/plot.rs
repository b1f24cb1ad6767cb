//! Draws microseconds an edit against a logarithmic axis, as an SVG file in the folder `PLOT_FOLDER`, if that is set.

use std::fmt::Write;

const COLOURS: [&str; 2] = ["#1f7a4d", "#7a7f87"];

pub fn draw(name: &str, across: &str, lines: &[(&str, Vec<(f64, f64)>)]) {
    let Some(folder) = std::env::var_os("PLOT_FOLDER") else { return };
    let points = || lines.iter().flat_map(|(_, points)| points);
    let (low, high) = (lines[0].1[0].0, points().map(|point| point.0).fold(0.0, f64::max));
    let top = points().map(|point| point.1).fold(0.0, f64::max).ceil() + 1.0;
    let place = |(x, y): (f64, f64)| (60.0 + 380.0 * (x / low).ln() / (high / low).ln(), 220.0 - 170.0 * y / top);
    let mut svg = String::from(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 480 270" width="480" font-family="sans-serif" font-size="12"><rect width="480" height="270" fill="white"/>"#,
    );
    let mut label = |x: f64, y: f64, anchor: &str, colour: &str, text: &str| {
        let _ = write!(svg, r#"<text x="{x:.0}" y="{y:.0}" text-anchor="{anchor}" fill="{colour}">{text}</text>"#);
    };
    label(20.0, 25.0, "start", "black", "µs an edit");
    label(250.0, 260.0, "middle", "black", across);
    (0..=top as u32).for_each(|y| label(45.0, place((low, y.into())).1 + 4.0, "end", "black", &y.to_string()));
    lines[0].1.iter().for_each(|&(x, _)| {
        label(place((x, 0.0)).0, 240.0, "middle", "black", &format!("{x:.*}", usize::from(x < 10.0)))
    });
    lines
        .iter()
        .zip(COLOURS)
        .zip(0..)
        .for_each(|(((name, _), colour), row)| label(440.0, 20.0 + 16.0 * f64::from(row), "end", colour, name));
    for y in 0..=top as u32 {
        let _ = write!(svg, r##"<path d="M55 {:.1}H450" stroke="#ddd"/>"##, place((low, y.into())).1);
    }
    for ((_, points), colour) in lines.iter().zip(COLOURS) {
        let path: String = points.iter().map(|&point| place(point)).map(|(x, y)| format!("{x:.1},{y:.1} ")).collect();
        let _ = write!(svg, r#"<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2.5"/>"#);
    }
    std::fs::write(std::path::Path::new(&folder).join(format!("{name}.svg")), svg + "</svg>\n").unwrap();
}
