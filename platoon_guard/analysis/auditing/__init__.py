"""A recorded drive, judged against a proof's assumptions."""
