package main

import (
	"time"

	"github.com/redis/go-redis/v9"
)

func goRedisScenario() steps {
	var client redis.UniversalClient
	if isCluster {
		client = redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{address}, Password: password})
	} else {
		client = redis.NewClient(&redis.Options{Addr: address, Password: password})
	}

	load := func() {
		for start := 0; start < rows; start += batchRows {
			pipeline := client.Pipeline()
			for number := start; number < start+batchRows; number++ {
				pipeline.HSet(ctx, key(number), row(number))
			}
			for _, reply := range must(pipeline.Exec(ctx)) {
				expect(reply.(*redis.IntCmd).Val(), 4)
			}
		}
	}
	hashes := func() {
		for start := 0; start < rows; start += batchRows {
			pipeline := client.Pipeline()
			for number := start; number < start+batchRows; number++ {
				pipeline.HGetAll(ctx, key(number))
			}
			for offset, reply := range must(pipeline.Exec(ctx)) {
				expect(reply.(*redis.MapStringStringCmd).Val(), row(start+offset))
			}
		}
	}
	scan := func() {
		seen := map[string]bool{}
		keys := client.Scan(ctx, 0, "order:*", 1000).Iterator()
		for keys.Next(ctx) {
			seen[keys.Val()] = true
		}
		expect(must(len(seen), keys.Err()), rows)
	}
	transaction := func() {
		multi := client.TxPipeline()
		items, price := multi.HIncrBy(ctx, key(3), "items", 10), multi.HGet(ctx, key(3), "price")
		must(multi.Exec(ctx))
		expect(items.Val(), 13)
		expect(price.Val(), "3.03")
	}
	watch := func() {
		outcome := client.Watch(ctx, func(watching *redis.Tx) error {
			must(client.HSet(ctx, key(4), "items", "99").Result())
			multi := watching.TxPipeline()
			multi.HSet(ctx, key(4), "items", "0")
			_, err := multi.Exec(ctx)
			return err
		}, key(4))
		expect[error](outcome, redis.TxFailedErr)
	}
	expiry := func() {
		must(client.Expire(ctx, key(1), 1000*time.Second).Result())
		ttl := must(client.TTL(ctx, key(1)).Result())
		expect(ttl > 0 && ttl <= 1000*time.Second, true)
		must(client.PExpire(ctx, key(2), 20*time.Millisecond).Result())
		waitFor(func() bool { return must(client.Exists(ctx, key(2)).Result()) == 0 })
	}
	pubsub := func() {
		subscriber := client.Subscribe(ctx, "news")
		must(subscriber.Receive(ctx))
		expect(must(client.Publish(ctx, "news", "hello").Result()), 1)
		expect(must(subscriber.ReceiveMessage(ctx)).Payload, "hello")
	}
	return steps{
		"load": load, "hashes": hashes, "scan": scan, "transaction": transaction,
		"watch": watch, "expiry": expiry, "pubsub": pubsub,
	}
}
