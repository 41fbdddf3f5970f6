"""The clamp and the governor, which guard CACC terms by the linear proof."""
