import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import redis.clients.jedis.DefaultJedisClientConfig;
import redis.clients.jedis.HostAndPort;
import redis.clients.jedis.JedisPubSub;
import redis.clients.jedis.RedisClient;
import redis.clients.jedis.RedisClusterClient;
import redis.clients.jedis.Response;
import redis.clients.jedis.UnifiedJedis;

final class JedisScenario extends Scenario {
  private final UnifiedJedis client;

  JedisScenario(String[] arguments) {
    super(arguments);
    var address = new HostAndPort(HOST, port);
    var config =
        DefaultJedisClientConfig.builder().password(PASSWORD.isEmpty() ? null : PASSWORD).build();
    client =
        isCluster
            ? RedisClusterClient.builder().nodes(Set.of(address)).clientConfig(config).build()
            : RedisClient.builder().hostAndPort(address).clientConfig(config).build();
  }

  public static void main(String[] arguments) {
    new JedisScenario(arguments).runAndExit();
  }

  @Override
  void load(List<Integer> batch) {
    try (var pipeline = client.pipelined()) {
      var replies = batch.stream().map(n -> pipeline.hset("order:" + n, row(n))).toList();
      pipeline.sync();
      replies.forEach(reply -> expect(reply.get(), 4L));
    }
  }

  @Override
  void hashes(List<Integer> batch) {
    try (var pipeline = client.pipelined()) {
      var replies = batch.stream().map(n -> pipeline.hgetAll("order:" + n)).toList();
      pipeline.sync();
      expect(
          replies.stream().map(Response::get).toList(), batch.stream().map(Scenario::row).toList());
    }
  }

  @Override
  void scan() {
    expect(client.scanIteration(1000, "order:*").collect(new HashSet<>()).size(), rows);
  }

  @Override
  void transaction() {
    try (var multi = client.multi()) {
      multi.hincrBy("order:3", "items", 10);
      multi.hget("order:3", "price");
      expect(multi.exec(), List.of(13L, "3.03"));
    }
  }

  @Override
  void watch() {
    try (var watching = client.transaction(false)) {
      watching.watch("order:4");
      client.hset("order:4", "items", "99");
      watching.multi();
      watching.hset("order:4", "items", "0");
      expect(watching.exec(), null);
    }
  }

  @Override
  void expiry() throws InterruptedException {
    client.expire("order:1", 1000);
    long ttl = client.ttl("order:1");
    expect(ttl > 0 && ttl <= 1000, true);
    client.pexpire("order:2", 20);
    waitFor(() -> !client.exists("order:2"));
  }

  @Override
  void pubsub() throws Exception {
    var received = new CompletableFuture<String>();
    var subscribed = new CompletableFuture<String>();
    var listener =
        new JedisPubSub() {
          @Override
          public void onSubscribe(String channel, int count) {
            subscribed.complete(channel);
          }

          @Override
          public void onMessage(String channel, String message) {
            received.complete(message);
            unsubscribe();
          }
        };
    var subscription = CompletableFuture.runAsync(() -> client.subscribe(listener, "news"));
    subscribed.get(1, TimeUnit.MINUTES);
    expectOneReceiver(client.publish("news", "hello"));
    subscription.get(1, TimeUnit.MINUTES);
    expect(received.getNow(null), "hello");
  }
}
