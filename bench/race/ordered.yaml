# The order pipeline in ordered mode.
id: orders
ordered: true
steps: [ValidateOrder, EnrichOrder, TransformOrder, RouteOrder, ProcessOrder]
