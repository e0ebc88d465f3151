import io.lettuce.core.RedisClient;
import io.lettuce.core.RedisURI;
import io.lettuce.core.ScanArgs;
import io.lettuce.core.ScanIterator;
import io.lettuce.core.api.sync.RedisCommands;
import io.lettuce.core.cluster.RedisClusterClient;
import io.lettuce.core.cluster.api.async.RedisClusterAsyncCommands;
import io.lettuce.core.cluster.api.sync.RedisClusterCommands;
import io.lettuce.core.pubsub.RedisPubSubAdapter;
import io.lettuce.core.pubsub.StatefulRedisPubSubConnection;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;

final class LettuceScenario extends Scenario {
  private final RedisClusterCommands<String, String> commands;
  private final RedisClusterAsyncCommands<String, String> pipeline;
  private final Supplier<StatefulRedisPubSubConnection<String, String>> connectPubSub;

  /** In a cluster, transactions need a connection to their keys' node. */
  private final RedisCommands<String, String> node;

  LettuceScenario(String[] arguments) {
    super(arguments);
    String login = PASSWORD.isEmpty() ? "" : ":" + PASSWORD + "@";
    var uri = RedisURI.create("redis://" + login + HOST + ":" + port);
    if (isCluster) {
      var client = RedisClusterClient.create(uri);
      var connection = client.connect();
      commands = connection.sync();
      node = connection.getConnection(client.getPartitions().getMasterBySlot(0).getNodeId()).sync();
      pipeline = client.connect().async();
      connectPubSub = client::connectPubSub;
    } else {
      var client = RedisClient.create(uri);
      commands = node = client.connect().sync();
      pipeline = client.connect().async();
      connectPubSub = client::connectPubSub;
    }
  }

  public static void main(String[] arguments) {
    new LettuceScenario(arguments).runAndExit();
  }

  @Override
  void load(List<Integer> batch) throws Exception {
    for (var reply : batch.stream().map(n -> pipeline.hset("order:" + n, row(n))).toList()) {
      expect(reply.get(), 4L);
    }
  }

  @Override
  void hashes(List<Integer> batch) throws Exception {
    var replies = batch.stream().map(n -> pipeline.hgetall("order:" + n)).toList();
    for (int index = 0; index < batch.size(); index++) {
      expect(replies.get(index).get(), row(batch.get(index)));
    }
  }

  @Override
  void scan() {
    var keys = ScanIterator.scan(commands, ScanArgs.Builder.matches("order:*").limit(1000));
    expect(keys.stream().distinct().count(), (long) rows);
  }

  @Override
  void transaction() {
    node.multi();
    node.hincrby("order:3", "items", 10);
    node.hget("order:3", "price");
    expect(node.exec().stream().toList(), List.of(13L, "3.03"));
  }

  @Override
  void watch() {
    node.watch("order:4");
    pipeline.hset("order:4", "items", "99").toCompletableFuture().join();
    node.multi();
    node.hset("order:4", "items", "0");
    expect(node.exec().wasDiscarded(), true);
  }

  @Override
  void expiry() throws InterruptedException {
    commands.expire("order:1", 1000);
    long ttl = commands.ttl("order:1");
    expect(ttl > 0 && ttl <= 1000, true);
    commands.pexpire("order:2", 20);
    waitFor(() -> commands.exists("order:2") == 0);
  }

  @Override
  void pubsub() throws Exception {
    var received = new CompletableFuture<String>();
    var subscriber = connectPubSub.get();
    subscriber.addListener(
        new RedisPubSubAdapter<>() {
          @Override
          public void message(String channel, String message) {
            received.complete(message);
          }
        });
    subscriber.sync().subscribe("news");
    expectOneReceiver(commands.publish("news", "hello"));
    expect(received.get(1, TimeUnit.MINUTES), "hello");
  }
}
