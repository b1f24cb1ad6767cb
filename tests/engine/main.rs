//! The engine, through the library's public API and the JSON that users send.

mod cases;
mod diff;
mod edits;
mod failure;
mod harness;
mod library;
mod patterns;
mod property;
mod random;
mod reading;
mod shapes;
mod subscriber;
mod work;
mod writes;
mod xml_patch;
