//! A progress bar for long transfers.

/// On standard error, if that is a terminal. It appears only once the work has taken a moment.
pub(super) fn progress(bytes: Option<u64>) -> indicatif::ProgressBar {
    let template = if bytes.is_some() {
        "{spinner} {bar:30} {bytes}/{total_bytes} {elapsed}"
    } else {
        "{spinner} {bytes} {elapsed}"
    };
    let bar = indicatif::ProgressBar::with_draw_target(bytes, indicatif::ProgressDrawTarget::hidden());
    bar.set_style(indicatif::ProgressStyle::with_template(template).expect("the template is valid"));
    let later = bar.downgrade();
    std::thread::spawn(move || {
        std::thread::sleep(std::time::Duration::from_millis(250));
        if let Some(bar) = later.upgrade() {
            bar.set_draw_target(indicatif::ProgressDrawTarget::stderr());
            bar.enable_steady_tick(std::time::Duration::from_millis(100));
        }
    });
    bar
}
