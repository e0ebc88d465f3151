// What the Node.js clients share. testbed/scenario.py describes the scenario.
import { setTimeout } from "node:timers/promises";

const BATCH_ROWS = 1000;
const CITIES = ["Zürich", "Lagos", "東京", "Lima", ""];

export const isCluster = process.argv[2] === "cluster";
export const [port, ROWS] = process.argv.slice(3, 5).map(Number);
export const password = process.env.REDISCLI_AUTH || undefined;

export function row(number) {
  return {
    id: `${number}`,
    city: CITIES[number % CITIES.length],
    price: `${number % 500}.${String(number % 100).padStart(2, "0")}`,
    items: `${number % 7}`,
  };
}

export function* batches() {
  for (let start = 0; start < ROWS; start += BATCH_ROWS) {
    yield Array.from({ length: BATCH_ROWS }, (_, offset) => start + offset);
  }
}

export async function waitFor(holds) {
  const deadline = Date.now() + 60_000;
  while (!(await holds())) {
    if (Date.now() > deadline) throw new Error(`waited in vain for ${holds}`);
    await setTimeout(10);
  }
}

export async function run(steps) {
  for (const name of process.argv.slice(5)) {
    await steps[name]();
    console.log(`ok ${name}`);
  }
}
