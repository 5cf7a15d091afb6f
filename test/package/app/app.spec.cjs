const { saveDrivers } = require('./dist/app.js');

test('the package loads and saves under plain Jest', async () => {
  expect(await saveDrivers()).toHaveLength(3);
});
