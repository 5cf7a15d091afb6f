/** Where messages go. Nest's `Logger` and `console` both fit. */
export interface IdGenLogger {
  log(message: string): void;
  warn(message: string): void;
}
