"""The steps that speed NGBD up."""
