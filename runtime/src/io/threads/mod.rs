//! Lets other threads save the main one work, with the same output, reports and status.
//!
//! The main thread runs the real program and does all the writing. Once the input has proved large it
//! reads ahead, cuts blocks where records seem to end, and queues them. Of a block of a plain file it
//! reads only the two ends, and leaves the rest to the thread that needs it. A worker
//! gives a block's output, rows, summaries or parcels, as [`Sharing`](crate::image::Sharing) allows. Whatever is
//! unusual makes it give the block up, and the main thread then takes those bytes as ordinary
//! input. So workers never report or stop the program, and nothing depends on them.
//!
//! | file | job |
//! |---|---|
//! | `ahead` | the main thread's side: reading ahead, and taking results in order |
//! | `pace` | when to begin, how large a block is, and when to back off |
//! | `queue` | what passes between the threads |
//! | `worker` | a worker's input, which is the endless run of the blocks that it takes |
//! | `capture` | a worker's output |
//! | `rows` | rows that cross from a worker to the main thread |

mod ahead;
mod capture;
mod pace;
mod queue;
mod rows;
mod worker;

pub use ahead::{Ahead, Hire, Next, workers_for};
pub use capture::Capture;
pub use rows::LentRows;
pub use worker::Worker;
