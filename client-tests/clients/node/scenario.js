// What the Node.js clients share. testbed/orders.py describes the scenario.
import { setTimeout } from "node:timers/promises";

export const ROWS = 70_000;
const BATCH_ROWS = 1000;
const CITIES = ["Zürich", "Lagos", "東京", "Lima", ""];

export const port = Number(process.argv[2]);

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

export async function run(load, checks) {
  for (const step of process.argv[3] === "load" ? [load] : checks) {
    await step();
    console.log(`ok ${step.name}`);
  }
}
