<?xml version="1.0" encoding="UTF-8"?>
<!-- Jedis 2.9.0 is what YCSB's own Redis binding uses. It sends no handshake, so proxies take it. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>blitzkv</groupId>
  <artifactId>ycsb</artifactId>
  <version>0</version>
  <dependencies>
    <dependency>
      <groupId>site.ycsb</groupId>
      <artifactId>core</artifactId>
      <version>0.17.0</version>
    </dependency>
    <dependency>
      <groupId>redis.clients</groupId>
      <artifactId>jedis</artifactId>
      <version>2.9.0</version>
    </dependency>
  </dependencies>
</project>
