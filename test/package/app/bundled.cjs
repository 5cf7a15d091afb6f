const { validateSync } = require('class-validator');
const { IsUlid } = require('nestjs-idgen');
const { saveDrivers } = require('./dist/app.js');

class Params {}
IsUlid()(Params.prototype, 'id');
const faultsIn = (id) => validateSync(Object.assign(new Params(), { id })).length;

saveDrivers().then((rows) =>
  console.log(JSON.stringify([rows, faultsIn('01ARZ3NDEKTSV4RRFFQ69G5FAV'), faultsIn('other')])),
);
