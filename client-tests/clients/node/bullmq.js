// BullMQ's side of bullmq.py, which starts it once for each step.
import assert from "node:assert/strict";

import { Queue, QueueEvents, Worker } from "bullmq";

import { waitFor } from "./scenario.js";

const port = Number(process.argv[2]);
const JOBS = Number(process.argv[4]);
const options = { connection: { host: "127.0.0.1", port } };
const queue = new Queue("mail", options);
const greeting = (customer) => `Hello, customer ${customer}`;

async function add() {
  const plain = (_, customer) => ({ name: "greet", data: { customer } });
  await queue.addBulk(Array.from({ length: JOBS }, plain));
  const backoff = { type: "fixed", delay: 200 };
  await queue.add("flaky", { customer: -1 }, { jobId: "the-retried", attempts: 3, backoff });
  await queue.add("flaky", { customer: -2 }, { jobId: "the-failed", attempts: 2 });
  await queue.add("greet", { customer: -3 }, { jobId: "the-delayed", delay: 1000 });
}

async function perform(job) {
  if (job.name === "flaky" && job.attemptsMade < 2) throw new Error(`attempt ${job.attemptsMade}`);
  return greeting(job.data.customer);
}

// Follows the stream of events from its start, until every job has ended.
async function hear() {
  const events = new QueueEvents("mail", { ...options, lastEventId: "0-0" });
  const results = new Map();
  events.on("completed", ({ jobId, returnvalue }) => results.set(jobId, returnvalue));
  events.on("failed", ({ jobId, failedReason }) => results.set(jobId, failedReason));
  await waitFor(() => results.size === JOBS + 3);
  await events.close();
  for (let customer = 0; customer < JOBS; customer++) {
    assert.equal(results.get(`${customer + 1}`), greeting(customer));
  }
  assert.equal(results.get("the-retried"), greeting(-1));
  assert.equal(results.get("the-failed"), "attempt 1");
  assert.equal(results.get("the-delayed"), greeting(-3));
}

async function work() {
  const worker = new Worker("mail", perform, { ...options, concurrency: 4 });
  await hear();
  await worker.close();
}

async function check() {
  await hear();
  const counts = await queue.getJobCounts("completed", "failed", "waiting", "delayed");
  assert.deepEqual([counts.completed, counts.failed], [JOBS + 2, 1]);
  assert.equal(counts.waiting + counts.delayed, 0);
  assert.equal((await queue.getJob("the-retried")).attemptsMade, 3);
  const delayed = await queue.getJob("the-delayed");
  assert.ok(delayed.processedOn - delayed.timestamp >= 1000);
}

await { add, work, check }[process.argv[3]]();
await queue.close();
console.log(`ok ${process.argv[3]}`);
