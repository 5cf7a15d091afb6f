import 'reflect-metadata';
import { cleanUp } from './cleanup.js';

afterEach(cleanUp);
