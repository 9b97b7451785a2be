mod builtin;
mod file;
