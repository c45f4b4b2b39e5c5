"""ROS 1 and ROS 2 bags and MCAP files, as a table for each topic. They need the extra `ros`."""
