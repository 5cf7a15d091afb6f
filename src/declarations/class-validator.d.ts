// class-validator ships types only for its index file, not for this deep import.
declare module 'class-validator/cjs/decorator/string/Matches.js' {
  export { Matches } from 'class-validator';
}
