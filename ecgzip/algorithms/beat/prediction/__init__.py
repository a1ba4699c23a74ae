"""What a channel is predicted from: the decoded channels before it, and templates of its beats."""
