import { buildLibrary } from './lib/build.js';
import { main } from './lib/project.js';

await main(buildLibrary);
