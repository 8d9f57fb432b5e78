// Runs the shop with some orders until it is interrupted. Enter takes the gateway down, or brings it back.
import { createInterface } from 'node:readline';
import { seedShop } from './seed.js';
import { startShop } from './start.js';

const shop = await startShop();
const keyboard = createInterface({ input: process.stdin });
keyboard.on('line', () => {
  shop.gateway.down = !shop.gateway.down;
  console.log(`The gateway is ${shop.gateway.down ? 'down' : 'up'}.`);
});
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => {
    keyboard.close();
    void shop.stop();
  });
}

console.log(await seedShop(shop));
console.log('The shop is open. Press Enter to take the gateway down or bring it back, and Ctrl+C to stop.');
