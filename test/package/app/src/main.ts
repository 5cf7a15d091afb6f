import { saveDrivers } from './app.js';

void saveDrivers().then((rows) => console.log(JSON.stringify(rows)));
