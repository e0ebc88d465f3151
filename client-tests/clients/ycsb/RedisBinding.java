import java.io.Closeable;
import java.io.IOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.Vector;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Supplier;
import redis.clients.jedis.HostAndPort;
import redis.clients.jedis.Jedis;
import redis.clients.jedis.JedisCluster;
import redis.clients.jedis.JedisCommands;
import redis.clients.jedis.JedisPoolConfig;
import redis.clients.jedis.exceptions.JedisException;
import site.ycsb.ByteIterator;
import site.ycsb.DB;
import site.ycsb.DBException;
import site.ycsb.Status;
import site.ycsb.StringByteIterator;

/**
 * Connects YCSB to a Redis server. YCSB's own binding is not published to Maven, so this one sends
 * the same commands: a record is a hash, and one sorted set of all keys serves scans.
 */
public final class RedisBinding extends DB {
  private static final String INDEX = "_indices";
  private static final int TIMEOUT_MILLISECONDS = 60_000;
  private static final int REDIRECTIONS_MAX = 5;
  private static final long RETRY_PAUSE_NANOS = TimeUnit.MILLISECONDS.toNanos(50);

  private JedisCommands jedis;

  /** For how long an operation that gets an error is tried again, as during a failover. */
  private long retryNanos;

  @Override
  public void init() {
    String host = getProperties().getProperty("redis.host");
    int port = Integer.parseInt(getProperties().getProperty("redis.port"));
    String password = System.getenv("REDISCLI_AUTH");
    String retrySeconds = getProperties().getProperty("redis.retryseconds", "0");
    retryNanos = TimeUnit.SECONDS.toNanos(Long.parseLong(retrySeconds));
    if (Boolean.parseBoolean(getProperties().getProperty("redis.cluster"))) {
      jedis =
          new JedisCluster(
              new HostAndPort(host, port),
              TIMEOUT_MILLISECONDS,
              TIMEOUT_MILLISECONDS,
              REDIRECTIONS_MAX,
              password,
              new JedisPoolConfig());
      return;
    }
    var single = new Jedis(host, port, TIMEOUT_MILLISECONDS);
    if (password != null) {
      single.auth(password);
    }
    jedis = single;
  }

  @Override
  public void cleanup() throws DBException {
    try {
      ((Closeable) jedis).close();
    } catch (IOException error) {
      throw new DBException(error);
    }
  }

  @Override
  public Status read(String table, String key, Set<String> fields, Map<String, ByteIterator> row) {
    return attempt(
        () -> {
          if (fields == null) {
            StringByteIterator.putAllAsByteIterators(row, jedis.hgetAll(key));
            return !row.isEmpty();
          }
          String[] names = fields.toArray(String[]::new);
          List<String> values = jedis.hmget(key, names);
          if (values.contains(null)) {
            return false;
          }
          for (int index = 0; index < names.length; index++) {
            row.put(names[index], new StringByteIterator(values.get(index)));
          }
          return true;
        });
  }

  @Override
  public Status scan(
      String table,
      String startKey,
      int count,
      Set<String> fields,
      Vector<HashMap<String, ByteIterator>> rows) {
    return attempt(
        () -> {
          double from = startKey.hashCode();
          for (String key : jedis.zrangeByScore(INDEX, from, Double.POSITIVE_INFINITY, 0, count)) {
            rows.add(new HashMap<>());
            if (!read(table, key, fields, rows.lastElement()).isOk()) {
              return false;
            }
          }
          return !rows.isEmpty();
        });
  }

  @Override
  public Status update(String table, String key, Map<String, ByteIterator> row) {
    return attempt(() -> jedis.hmset(key, StringByteIterator.getStringMap(row)).equals("OK"));
  }

  @Override
  public Status insert(String table, String key, Map<String, ByteIterator> row) {
    Status stored = update(table, key, row);
    return stored.isOk() ? attempt(() -> jedis.zadd(INDEX, key.hashCode(), key) >= 0) : stored;
  }

  @Override
  public Status delete(String table, String key) {
    return attempt(() -> jedis.del(key) + jedis.zrem(INDEX, key) > 0);
  }

  /** YCSB exits with status 0 on an exception, so each is turned into a failed operation. */
  private Status attempt(Supplier<Boolean> operation) {
    long start = System.nanoTime();
    while (true) {
      try {
        return operation.get() ? Status.OK : Status.ERROR;
      } catch (JedisException error) {
        if (System.nanoTime() - start >= retryNanos) {
          System.err.println(error);
          return Status.ERROR;
        }
        LockSupport.parkNanos(RETRY_PAUSE_NANOS);
      }
    }
  }
}
