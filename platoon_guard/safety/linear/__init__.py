"""The paper's side: worst cases, the clamp, the governor and the handover."""
