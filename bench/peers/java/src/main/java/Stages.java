import com.fasterxml.jackson.annotation.JsonInclude;
import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.zaxxer.hikari.HikariDataSource;
import java.math.BigDecimal;
import java.math.RoundingMode;
import java.net.URI;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.springframework.jdbc.core.JdbcTemplate;
import redis.clients.jedis.JedisPooled;
import redis.clients.jedis.params.SetParams;

/** The order pipeline's rules for valid orders, over a batch of any size. */
final class Stages {
  static class Item {
    public String productId, productName, unitPrice;
    public int quantity;
  }

  static class Order {
    public String orderId, id, customerId, tier, status, route, subtotal, total, createdAt;
    public List<Item> items;
    public List<String> warnings;
  }

  record Output(String queue, String key, byte[] body) {}

  record Product(String name, BigDecimal price) {}

  static final String PREFIX = System.getenv().getOrDefault("VETRO_PREFIX", "") + "orders.";
  static final List<String> NAMES = List.of("validate", "enrich", "transform", "route", "operate");
  static final Map<String, BigDecimal> SHARE =
      Map.of("VIP", new BigDecimal("0.85"), "PREMIUM", new BigDecimal("0.9"), "STANDARD", BigDecimal.ONE);
  static final ObjectMapper JSON = new ObjectMapper()
      .disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES)
      .setSerializationInclusion(JsonInclude.Include.NON_NULL);

  final String stage;
  final JdbcTemplate sql;
  final JedisPooled redis;

  Stages(String stage) {
    this.stage = stage;
    sql = stage.equals("enrich") || stage.equals("operate") ? new JdbcTemplate(database()) : null;
    redis = stage.equals("operate") ? new JedisPooled(URI.create(System.getenv("REDIS_URL"))) : null;
  }

  static HikariDataSource database() {
    var url = URI.create(System.getenv("DATABASE_URL"));
    var pool = new HikariDataSource();
    var port = url.getPort() < 0 ? "" : ":" + url.getPort();
    pool.setJdbcUrl("jdbc:postgresql://" + url.getHost() + port + url.getPath());
    var login = url.getUserInfo().split(":", 2);
    pool.setUsername(login[0]);
    if (login.length > 1) pool.setPassword(login[1]);
    pool.setMaximumPoolSize(16);
    return pool;
  }

  String input() {
    return PREFIX + (stage.equals("validate") ? "incoming" : "stage." + stage);
  }

  static List<Order> parse(List<byte[]> bodies) throws Exception {
    var orders = new ArrayList<Order>();
    for (var body : bodies) orders.add(JSON.readValue(body, Order.class));
    return orders;
  }

  List<Output> execute(List<Order> orders) throws Exception {
    switch (stage) {
      case "validate" -> orders.forEach(Stages::validate);
      case "enrich" -> enrich(orders);
      case "transform" -> orders.forEach(o -> o.total =
          new BigDecimal(o.subtotal).multiply(SHARE.get(o.tier)).setScale(2, RoundingMode.HALF_UP).toPlainString());
      case "route" -> orders.forEach(o -> o.route = new BigDecimal(o.total).compareTo(BigDecimal.valueOf(1000)) > 0
          ? "APPROVAL_REQUIRED" : o.tier.equals("VIP") ? "PRIORITY" : "STANDARD");
      default -> { return operate(orders); }
    }
    var next = PREFIX + "stage." + NAMES.get(NAMES.indexOf(stage) + 1);
    var outputs = new ArrayList<Output>();
    for (var o : orders) outputs.add(new Output(next, o.customerId, JSON.writeValueAsBytes(o)));
    return outputs;
  }

  /** Call once the outputs are confirmed. */
  void markDone(List<Order> orders) {
    if (redis == null) return;
    try (var pipeline = redis.pipelined()) {
      for (var o : orders) pipeline.set(PREFIX + o.id, "done", SetParams.setParams().ex(3600));
    }
  }

  static void validate(Order o) {
    if (o.customerId.isBlank() || o.items.isEmpty() || o.items.stream().anyMatch(i -> i.quantity < 1))
      throw new IllegalArgumentException("invalid order " + o.orderId);
    o.id = o.orderId;
    o.orderId = null;
  }

  void enrich(List<Order> orders) {
    var tiers = new HashMap<String, String>();
    var products = new HashMap<String, Product>();
    Object customerIds = orders.stream().map(o -> o.customerId).distinct().toArray(String[]::new);
    Object productIds =
        orders.stream().flatMap(o -> o.items.stream()).map(i -> i.productId).distinct().toArray(String[]::new);
    sql.query("select id, tier from customers where id = any(?)",
        r -> { tiers.put(r.getString(1), r.getString(2)); }, customerIds);
    sql.query("select id, name, price from products where id = any(?)",
        r -> { products.put(r.getString(1), new Product(r.getString(2), r.getBigDecimal(3))); }, productIds);
    for (var o : orders) {
      var subtotal = BigDecimal.ZERO;
      for (var item : o.items) {
        var product = products.get(item.productId);
        item.productName = product.name;
        item.unitPrice = product.price.toPlainString();
        subtotal = subtotal.add(product.price.multiply(BigDecimal.valueOf(item.quantity)));
      }
      o.tier = tiers.get(o.customerId);
      o.subtotal = subtotal.toPlainString();
      o.warnings = List.of();
    }
  }

  List<Output> operate(List<Order> orders) throws Exception {
    var done = redis.mget(orders.stream().map(o -> PREFIX + o.id).toArray(String[]::new));
    var rows = new ArrayList<String[]>();
    var outputs = new ArrayList<Output>();
    for (int i = 0; i < orders.size(); i++) {
      if (done.get(i) != null) continue;
      var o = orders.get(i);
      o.status = "PENDING";
      o.createdAt = Instant.now().toString();
      var body = JSON.writeValueAsString(o);
      rows.add(new String[] {o.id, o.customerId, o.total, o.route, body});
      boolean held = o.route.equals("APPROVAL_REQUIRED");
      outputs.add(new Output(PREFIX + (held ? "approval" : o.route.toLowerCase()), o.customerId, body.getBytes()));
      if (!held) outputs.add(new Output(PREFIX + "stage.aggregate", o.customerId, body.getBytes()));
    }
    var columns = new Object[5];
    Arrays.setAll(columns, c -> rows.stream().map(row -> row[c]).toArray(String[]::new));
    sql.update("""
        insert into orders (id, customer_id, total, route, document, status)
        select *, 'PENDING' from unnest(?::text[], ?::text[], ?::numeric[], ?::text[], ?::text[])
        on conflict do nothing""", columns);
    return outputs;
  }
}
