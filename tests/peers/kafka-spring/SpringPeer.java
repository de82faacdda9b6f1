import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.TimeUnit;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.LongDeserializer;
import org.apache.kafka.common.serialization.LongSerializer;
import org.springframework.kafka.core.DefaultKafkaConsumerFactory;
import org.springframework.kafka.core.DefaultKafkaProducerFactory;
import org.springframework.kafka.listener.ContainerProperties;
import org.springframework.kafka.listener.KafkaMessageListenerContainer;
import org.springframework.kafka.requestreply.ReplyingKafkaTemplate;
import org.springframework.kafka.support.TopicPartitionOffset;
import org.springframework.kafka.support.serializer.JacksonJsonDeserializer;
import org.springframework.kafka.support.serializer.JacksonJsonSerializer;

/** A Spring application beside a flow. It prints one line for each thing that it gets back: SERVERS PREFIX */
public class SpringPeer {
  public record Quote(int quantity) {}
  public record Price(int cents) {}
  public record Placed(long customer) {}
  public record Shipped(long customer) {}

  static final int CUSTOMERS = 12;

  public static void main(String[] args) throws Exception {
    // Spring looks for the class that __TypeId__ names with this loader, and Java runs a source file in a loader of its own.
    Thread.currentThread().setContextClassLoader(SpringPeer.class.getClassLoader());
    String prefix = args[1];
    Map<String, Object> server = Map.of("bootstrap.servers", args[0]);
    Map<String, Object> reader = Map.of("bootstrap.servers", args[0], "group.id", prefix + "spring", "auto.offset.reset", "earliest");
    var producers = new DefaultKafkaProducerFactory<Long, Object>(server, LongSerializer::new, JacksonJsonSerializer::new);
    var consumers = new DefaultKafkaConsumerFactory<Long, Object>(
        reader, LongDeserializer::new, () -> new JacksonJsonDeserializer<Object>().trustedPackages("*"));

    // A container that has a single partition makes the template send kafka_replyPartition.
    var replies = new ContainerProperties(new TopicPartitionOffset(prefix + "replies", 2));
    var template = new ReplyingKafkaTemplate<Long, Object, Object>(producers, new KafkaMessageListenerContainer<>(consumers, replies));
    template.start();
    for (int quantity = 1; quantity <= 4; quantity++) {
      var request = new ProducerRecord<Long, Object>(prefix + "orders", new Quote(quantity));
      var reply = template.sendAndReceive(request, Duration.ofSeconds(60)).get();
      System.out.println("reply " + reply.value() + " on partition " + reply.partition());
    }

    var partitions = new TreeMap<Long, Integer>();
    for (long customer = 250; customer < 250 + CUSTOMERS; customer++) {
      var sent = template.send(prefix + "orders", customer, new Placed(customer)).get(60, TimeUnit.SECONDS);
      partitions.put(customer, sent.getRecordMetadata().partition());
    }
    try (var consumer = consumers.createConsumer(prefix + "shipping", null)) {
      consumer.subscribe(List.of(prefix + "shipped"));
      while (!partitions.isEmpty()) {
        for (var record : consumer.poll(Duration.ofMillis(100))) {
          boolean agrees = partitions.remove(record.key()) == record.partition();
          System.out.println("event " + record.value() + " with key " + record.key() + (agrees ? "" : " on another partition"));
        }
      }
    }
    System.exit(0);
  }
}
