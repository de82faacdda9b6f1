import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.serialization.StringDeserializer;

/** Prints each record's value until the standard input has a line, with Kafka's own client: SERVERS TOPIC GROUP PROTOCOL */
public class GroupMember {
  public static void main(String[] args) throws Exception {
    Map<String, Object> settings =
        Map.of("bootstrap.servers", args[0], "group.id", args[2], "group.protocol", args[3], "auto.offset.reset", "earliest");
    try (var consumer = new KafkaConsumer<>(settings, new StringDeserializer(), new StringDeserializer())) {
      consumer.subscribe(List.of(args[1]));
      for (int partitions = 0; System.in.available() == 0; ) {
        for (var record : consumer.poll(Duration.ofMillis(100))) System.out.println("value " + record.value());
        if (partitions != consumer.assignment().size()) {
          partitions = consumer.assignment().size();
          System.out.println("partitions " + partitions);
        }
      }
    }
  }
}
