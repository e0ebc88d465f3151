fn main() -> std::process::ExitCode {
    blitzkv::cli::main()
}
